"""A job's result, and the file that holds it with all that a report needs."""

import base64
import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from cab_shared import envelope
from cab_shared.campaign import Campaign
from cab_shared.durable import PathLike, explained, read_file, write_file
from cab_shared.errors import InputError, suggest
from cab_shared.results.document import Document
from cab_shared.results.figures import Figure
from cab_shared.results.keys import merged

_MAIN_TABLES = {"fit": "parameters", "plan": "next_tests", "evaluate": "evaluation"}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A job's result.

    `document` is the answer and `details` the covariance matrix and the series to plot, as JSON.
    """

    document: dict[str, Any]
    details: dict[str, Any]
    campaign: Campaign

    @cached_property
    def answer(self) -> Document:
        """The document as typed records."""
        return Document.from_json(self.document)

    @property
    def figures(self) -> list[Figure] | None:
        """The figures of a report; None if the job was run without plots."""
        return self.details.get("figures")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return copy.deepcopy(self.document)

    def save(self, path: PathLike) -> None:
        """Write result.arrow. An earlier result is replaced; any other file is left alone."""
        require_room_for_result(path)
        write_file(path, self.to_bytes())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        return cls.from_bytes(read_file(path), str(path))

    def to_bytes(self, version: int = envelope.FORMAT_VERSION) -> bytes:
        # Metadata must be text for other Arrow tools to open the file.
        campaign = base64.b64encode(self.campaign.to_bytes("zstd", version)).decode()
        header = {"result": self.document, "details": self.details, "campaign": campaign}
        return envelope.pack("result", self._main_table(), {"format_version": version, **header})

    @classmethod
    def from_bytes(cls, content: bytes, source: str = "result") -> Self:
        _, header = envelope.unpack("result", content, source)
        try:
            document, details = dict(header["result"]), dict(header["details"])
            campaign = base64.b64decode(header["campaign"], validate=True)
        except (KeyError, TypeError, ValueError):
            raise envelope.damaged(source, "its header is incomplete") from None
        return cls(document, details, Campaign.from_bytes(campaign, f"the campaign in {source}"))

    def __repr__(self) -> str:
        return f"<Result: {self.document.get('job')} of {self.campaign!r}>"

    def flat_rows(self, table: str | None = None) -> list[dict[str, Any]]:
        """One of the document's tables with a scalar in each cell; by default, the job's main one."""
        document = self.document
        tables = _estimate_tables(document)
        groups = self.answer.groups if "groups" in document else None
        for name, group in (groups or {}).items():
            for key, records in _estimate_tables(group.to_json()).items():
                tables[key] += [merged({document["by"]: name}, record) for record in records]
        tables |= {key: document.get(key, []) for key in ("next_tests", "evaluation")}
        if tests := document.get("comparison"):
            tables |= _comparison_tables(tests)
        table = table or _MAIN_TABLES[document["job"]]
        if table not in tables:
            raise InputError(f"a result has no table {table!r:.80}; {suggest(str(table), tables)}")
        return [_flat(record) for record in tables[table]]

    def _main_table(self) -> pa.Table:
        rows = self.flat_rows()
        names = dict.fromkeys(name for row in rows for name in row)
        return pa.table({name: [row.get(name) for row in rows] for name in names})


def require_room_for_result(path: PathLike) -> None:
    """Refuse a path that holds anything but a result: it may be the only copy of somebody's tests."""
    target = Path(path)
    with explained("write", path):
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: its folder does not exist; create it")
        if not target.exists() or (target.is_file() and not target.stat().st_size):
            return
    try:
        envelope.unpack_unchecked("result", read_file(path) if target.is_file() else b"", str(path))
    except InputError:
        raise InputError(
            f"{path} exists and is not an earlier result, so it is left alone; choose another name"
        ) from None


def _estimate_tables(document: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
    basis = "estimate" if document.get("estimate") else "with_prior"
    estimate = document.get(basis) or {}
    named = estimate.get("parameters", {}).items()
    return {
        "parameters": [{"parameter": name, **entry, "basis": basis} for name, entry in named],
        **{key: list(estimate.get(key, [])) for key in ("quantiles", "predictions")},
    }


def _comparison_tables(tests: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
    figures = ("likelihood_ratio", "degrees_of_freedom", "p_value", "method", "verdict")
    return {
        "comparison": [{"test": name, **{key: test[key] for key in figures}} for name, test in tests.items()],
        "contrasts": [{"test": name, **each} for name, test in tests.items() for each in test["contrasts"]],
    }


def _flat(record: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """One scalar a column: `wald.lower`, `parameters.sigma.bias`, `quantiles.1.rmse`."""
    cells = {}
    for key, value in record.items():
        if isinstance(value, list | tuple):
            is_interval = len(value) == 2 and not isinstance(value[0], Mapping)
            labels = ("lower", "upper") if is_interval else range(1, len(value) + 1)
            value = dict(zip(labels, value, strict=True))
        cells.update(
            _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + str(key): value}
        )
    return cells

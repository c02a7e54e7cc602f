"""Whether a column that the model ignores explains the outcomes: a test for an omitted covariate.

The column is added to a generalized linear model whose offset is the fit, and judged by the drop in deviance
(McCullagh and Nelder, Generalized Linear Models). The fit's shape is held, which makes the test conservative.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.special import chdtrc, expit, fdtrc

from cab_shared.arrow_arrays import from_floats
from cab_shared.campaign import Campaign
from cab_shared.notice import Notice
from cab_worker.arrays import Floats, Ints
from cab_worker.inference.checks.adequacy import ALARM
from cab_worker.model.interface import Outcomes

_MOST_ROWS = 20_000
_MOST_GROUPS = 30
_LONGEST = 80  # characters that tell cells apart
_FEW_VALUES = 8  # so few numbers may be names, as of lots
_FILLED = 0.9  # a column that is filled less often, for failures only say, describes the outcomes
_IN_STEP = 0.98  # a rank correlation that only a copy of the outcome has
_ITERATIONS = 25
_CAUSES = re.compile(
    r"lot|batch|suppl|vendor|fourn|manufact|temp|oven|volt|stress|load|humid|group|site|rig|bench|design",
    re.I,
)


def omitted_covariates(campaign: Campaign, outcomes: Outcomes) -> Iterator[Notice]:
    """A warning for each ignored column that is significant, allowing for how many are tried."""
    dismissed = {name.casefold() for name in campaign.spec.table.ignore}
    outcomes = _sample(outcomes)
    places = campaign.row_numbers[outcomes.rows] - 1
    p_values = {}
    for name in campaign.ignored_columns:
        doubted = any(repr(name) in doubt.message for doubt in campaign.doubts)
        if name.casefold() in dismissed or doubted or pa.types.is_nested(campaign.table[name].type):
            continue
        if tried := list(_p_values(name, _texts(campaign.table[name], places), outcomes, campaign)):
            p_values[name] = min(tried) * len(tried)
    for name, p_value in p_values.items():
        if p_value * len(p_values) < ALARM:
            yield Notice(
                "unused_column",
                f"{name!r:.80} is ignored, but the outcomes depend on it (p = {p_value:.1g}), so the answers "
                "are for a mixture of its values, and their intervals may be too narrow. Add it to the "
                f"model, or fit each of its values apart{_by(name, campaign, places)}. If it only follows "
                "from the outcomes, list it under `ignore` in [table].",
            )


def _by(name: str, campaign: Campaign, places: Ints) -> str:
    """The key that does so, where it can."""
    if campaign.spec.by or len(np.unique(_texts(campaign.table[name], places))) > _MOST_GROUPS:
        return ""
    return f" and compare them, with by = {json.dumps(name, ensure_ascii=False)}"


def _sample(outcomes: Outcomes) -> Outcomes:
    usable = np.isfinite(outcomes.offset + outcomes.covariates.sum(axis=1)) & (outcomes.units > 0)
    chosen = np.flatnonzero(usable)
    if len(chosen) > _MOST_ROWS:
        chosen = np.random.default_rng(0).choice(chosen, _MOST_ROWS, replace=False)
    return _taking(outcomes, chosen)


def _taking(outcomes: Outcomes, chosen: Ints) -> Outcomes:
    return replace(outcomes, **{name: each[chosen] for name, each in vars(outcomes).items() if name != "law"})


def _texts(column: pa.ChunkedArray, places: Ints) -> NDArray[np.str_]:
    # Arrow's `take` is only for a large table: importing it takes a tenth of a plan's time.
    if len(column) > _MOST_ROWS:
        column, places = column.take(from_floats(places.astype(float), pa.int64())), np.arange(len(places))
    cells = ["" if cell is None else str(cell).strip().casefold()[:_LONGEST] for cell in column.to_pylist()]
    return np.array(cells)[places]


def _p_values(name: str, texts: NDArray[np.str_], outcomes: Outcomes, campaign: Campaign) -> Iterator[float]:
    """Test the column as groups, as a number, or both."""
    filled = np.flatnonzero(texts != "")
    if not len(filled) or len(filled) < _FILLED * len(texts):
        return
    outcomes, (words, groups) = _taking(outcomes, filled), np.unique(texts[filled], return_inverse=True)
    numbers = _numbers(words.tolist())
    grouped = len(words) <= min(_MOST_GROUPS if numbers is None else _FEW_VALUES, outcomes.units.sum() / 2)
    if len(words) < 2 or (grouped and _restates_outcome(groups, outcomes) and not _CAUSES.search(name)):
        return
    if grouped:
        yield _p_value(outcomes, np.eye(len(words))[groups])
    if numbers is not None and len(words) > 2 and not _is_bookkeeping(numbers[groups], outcomes, campaign):
        yield _p_value(outcomes, _ranks(numbers[groups])[:, None])


def _numbers(words: list[str]) -> Floats | None:
    try:
        numbers = np.array([float(word.replace(",", ".")) for word in words])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _restates_outcome(groups: Ints, outcomes: Outcomes) -> bool:
    """Whether each group has one outcome, as under "fired" and "did not fire"."""
    pairs = np.unique(np.column_stack([groups, outcomes.observed]), axis=0)
    return bool(len(pairs) == groups.max() + 1 and np.ptp(outcomes.observed) > 0)


def _is_bookkeeping(numbers: Floats, outcomes: Outcomes, campaign: Campaign) -> bool:
    """Whether it numbers the rows, which are often sorted by outcome, or is a column in another unit."""
    whole, ranks = (numbers == np.rint(numbers)).all(), _ranks(numbers)
    if whole and len(np.unique(numbers)) == len(numbers) and np.ptp(numbers) < 1.2 * campaign.table.num_rows:
        return True
    own = (each[outcomes.rows] for each in campaign.rows.values() if each.dtype != object)
    return any(abs(np.corrcoef(ranks, _ranks(each))[0, 1]) > _IN_STEP for each in own if np.ptp(each) > 0)


def _ranks(values: Floats) -> Floats:
    """Mid-ranks, so that neither a unit nor one wild value matters."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[places] / len(values)


def _p_value(outcomes: Outcomes, added: Floats) -> float:
    known = np.column_stack([np.ones(len(added)), outcomes.covariates])
    before, used = _deviance(outcomes, known)
    after, needed = _deviance(outcomes, np.hstack([known, added]))
    drop, freedom, left = max(before - after, 0), needed - used, len(added) - needed
    if not freedom:
        return 1.0
    if outcomes.law != "normal":
        return float(chdtrc(freedom, drop))
    exact = before <= 1e-20 * outcomes.observed @ outcomes.observed
    return float(fdtrc(freedom, left, drop / freedom / (after / left))) if left and not exact else 1.0


def _deviance(outcomes: Outcomes, design: Floats) -> tuple[float, int]:
    """The least deviance, up to a constant, by damped Newton steps; and the design's rank."""
    scaled = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
    basis, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    basis = basis[:, sizes > 1e-9 * sizes[0]]
    predictor, scale = outcomes.offset, 1.0
    deviance, mean, variance = _moments(outcomes, predictor)
    for _ in range(_ITERATIONS):
        information = (basis.T * (outcomes.units * variance)) @ basis
        score = (outcomes.units * (outcomes.observed - mean)) @ basis
        trial = predictor + scale * basis @ np.linalg.lstsq(information, score)[0]
        reached, *moments = _moments(outcomes, trial)
        if not reached <= deviance:
            scale /= 4
            continue
        gain, scale = deviance - reached, 1.0
        predictor, deviance, (mean, variance) = trial, reached, moments
        if gain < 1e-3 or outcomes.law == "normal":
            break
    return deviance, basis.shape[1]


def _moments(outcomes: Outcomes, predictor: Floats) -> tuple[float, Floats, Floats]:
    """The deviance, and each unit's mean and variance."""
    observed = outcomes.observed
    if outcomes.law == "normal":
        return float(outcomes.units @ (observed - predictor) ** 2), predictor, np.ones(len(observed))
    if outcomes.law == "poisson":
        cumulant = mean = variance = np.exp(predictor)
    else:
        cumulant, mean = np.logaddexp(0, predictor), expit(predictor)
        variance = mean * (1 - mean)
    return float(2 * outcomes.units @ (cumulant - observed * predictor)), mean, variance

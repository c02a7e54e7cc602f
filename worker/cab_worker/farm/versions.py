"""The software that a result depends on, and that every node of a farm must therefore share."""

import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version

from cab_shared import VERSION
from cab_shared.errors import FarmError


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("ray", "numpy", "scipy")}
    return {"caboum": VERSION, "python": platform.python_version(), **libraries}


def require_versions(of_farm: Mapping[str, str]) -> None:
    differences = [
        f"{name} {ours} where the farm has {of_farm.get(name)}"
        for name, ours in versions().items()
        if ours != of_farm.get(name)
    ]
    if differences:
        raise FarmError(f"this node has {', '.join(differences)}; install the same versions on every node")

"""What must not change between a run and its resumption. Files count by what was read, so they may move."""

import json
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.errors import GpuoptError
from gpuopt.model.deposit import Deposit
from gpuopt.model.problem import Problem
from gpuopt.search.checkpoint import State
from gpuopt.search.settings import SolverSettings

_FREE_TO_CHANGE = re.compile(
    r"name|report\..*|quantities\.[^.]+\.(label|unit)|mines\.[^.]+\.(blocks|precedence|(estimate|join\.\d+)\.blocks)"
)


def identity(problem: Problem, settings: SolverSettings, seed: int) -> State:
    # Defaults are left out, so that a release may add keys.
    study = problem.study.spec.model_dump(exclude_defaults=True)
    values = {f"study.{key}": value for key, value in _flattened(study) if not _FREE_TO_CHANGE.fullmatch(key)}
    solver = {"name": settings.name, **settings.model_dump(exclude_defaults=True)}
    values |= {f"solver.{key}": value for key, value in _flattened(solver)} | {"seed": str(seed)}
    orders = ("mines", "attributes", "materials", "locations", "quantities", "capex")
    values |= {f"the order of study.{key}": ", ".join(study.get(key, ())) for key in orders}
    return {"values": values, "blocks": {deposit.name: _checksum(deposit) for deposit in problem.deposits}}


def require_same(then: State, now: State, checkpoint: Path) -> None:
    cure = f"Put it back, or begin a new run from this one with start={checkpoint.parent} and another 'out'."
    for key in then["values"] | now["values"]:
        if (old := then["values"].get(key, "not set")) != (new := now["values"].get(key, "not set")):
            raise GpuoptError(f"{checkpoint}: cannot resume, since {key} was {old:.80} and is now {new:.80}. {cure}")
    for mine, checksum in now["blocks"].items():
        if then["blocks"][mine] != checksum:
            raise GpuoptError(f"{checkpoint}: cannot resume, since a block file of '{mine}' has changed. {cure}")


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) or (isinstance(value, list) and value and isinstance(value[0], dict)):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flattened(inner, f"{key}.{name}" if key else str(name))
    else:
        yield key, json.dumps(float(value) if type(value) is int else value).removesuffix(".0")


def _checksum(deposit: Deposit) -> int:
    """In float32, since the last bit of an exp or a log may differ between machines."""
    precedence, checksum = deposit.precedence, 0
    whole = deposit.geometry.block_of_row, deposit.timing.earliest, deposit.timing.latest, *deposit.material
    real = deposit.centroids, *deposit.amounts, *deposit.features.values()
    for arrays, kind in (((*whole, precedence.lower, precedence.upper), "<i4"), (real, "<f4")):
        for array in arrays:
            with np.errstate(over="ignore"):
                checksum = zlib.crc32(np.ascontiguousarray(array, kind).ravel().data, checksum)
    return checksum

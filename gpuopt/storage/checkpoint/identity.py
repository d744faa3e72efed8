"""What must not change between a run and its resumption. Files count by what was read, so they may move."""

import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.search.solver import Solver
from gpuopt.study.cost_lines import added_quantities
from gpuopt.support.errors import GpuoptError
from gpuopt.support.nested import flattened

_FREE_TO_CHANGE = re.compile(
    r"name|doubts|departure\.plan|report\..*|quantities\.[^.]+\.(label|unit)"
    r"|mines\.[^.]+\.(blocks|precedence|id|mined|(topography|surveys\.\d+)\.file|(estimate|pushbacks|join\.\d+)\.blocks)"
    r"|mines\.[^.]+\.pushbacks\.(ramp\.centre_lines|face_angle|berm_width)"
)


def identity(problem: Problem, solver: Solver, seed: int) -> dict[str, Any]:
    """The settings as text by dotted key, and a checksum of each mine's blocks."""
    # Defaults are left out, so that a release may add keys.
    study = problem.study.spec.model_dump(exclude_defaults=True)
    values = {f"study.{key}": value for key, value in flattened(study) if not _FREE_TO_CHANGE.fullmatch(key)}
    settings = {"name": solver.name, **solver.model_dump(exclude_defaults=True)}
    values |= {f"solver.{key}": value for key, value in flattened(settings)} | {"seed": str(seed)}
    orders = ("mines", "attributes", "materials", "locations", "quantities", "capex")
    values |= {f"the order of study.{key}": ", ".join(study.get(key, ())) for key in orders}
    if added_quantities(problem.spec) or any(each.only_while for each in problem.spec.quantities.values()):
        values["study.report.tonnage"] = problem.spec.tonnage  # it decides when a place works
    if problem.departure:
        values["the schedule of study.departure.plan"] = f"{zlib.crc32(problem.departure.given.astype('<i4').data):x}"
    blocks = problem.shared.once("checksums", problem.amounts, lambda: {d.name: _checksum(d) for d in problem.deposits})
    return {"values": values, "blocks": blocks}


def require_same(then: dict[str, Any], now: dict[str, Any], checkpoint: Path) -> None:
    """Refuse to resume if the two identities differ, naming the first difference."""
    cure = f"Put it back, or begin a new run from this one with start={checkpoint.parent} and another 'out'."
    for key in then["values"] | now["values"]:
        if (old := then["values"].get(key, "not set")) != (new := now["values"].get(key, "not set")):
            raise GpuoptError(f"{checkpoint}: cannot resume, since {key} was {old:.80} and is now {new:.80}. {cure}")
    for mine, checksum in now["blocks"].items():
        if then["blocks"][mine] != checksum:
            raise GpuoptError(f"{checkpoint}: cannot resume, since a block file of '{mine}' has changed. {cure}")


def _checksum(deposit: Deposit) -> int:
    """Of all that was read, in float32: the last bit of an exp or a log may differ between machines."""
    precedence, checksum = deposit.precedence, 0
    whole = deposit.geometry.block_of_row, deposit.timing.earliest, deposit.timing.latest, *deposit.material
    whole += () if deposit.phases is None else (deposit.phases,)
    real = deposit.centroids, *deposit.amounts, *deposit.features.values()
    real += tuple(
        np.append(line.points - line.points[0], [line.pushback, *line.points[0]]) for line in deposit.centre_lines
    )
    for arrays, kind in (((*whole, precedence.lower, precedence.upper), "<i4"), (real, "<f4")):
        for array in arrays:
            with np.errstate(over="ignore"):
                checksum = zlib.crc32(np.ascontiguousarray(array, kind).ravel().data, checksum)
    return checksum

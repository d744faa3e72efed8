"""A plan that is worth less than the one that its search started from."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np

from gpuopt.plans import reference
from gpuopt.plans.feasibility import READ_TOLERANCE, hard_limit_fault
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.support.warnings import warn

_ROUNDING = 1e-6  # of a search in single precision


def warn_if_below_start(problem: Problem, objective: float, path: Path, stored: Plan | None, lost: str | None) -> None:
    """`stored` is the start as it was written, if it suits this study. `lost` is why that could not be taken."""
    where, before = "in its own study", _recorded_objective(path)
    if stored:
        with np.errstate(all="ignore"):
            valuation = reference.value_plan(problem, stored)
        if fault := hard_limit_fault(problem, valuation, READ_TOLERANCE):
            lost = f"it breaks a hard limit of this study: {fault}"
        else:
            where, before = "in this study", valuation.objective
    if before is not None and objective < before - _ROUNDING * abs(before):
        why = lost or "its destinations and streams were fitted again, and came out a little worse"
        warn(f"{path}: the start is worth {before:,.0f} {where}, and this plan only {objective:,.0f}, because {why}.")


def _recorded_objective(path: Path) -> float | None:
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        return float(json.loads((path / "summary.json").read_bytes())["objective"])
    return None

"""The one place where a solver is chosen."""

from collections.abc import Mapping
from typing import Any

from gpuopt.search.default.solver import DefaultSolver
from gpuopt.search.paper.solver import PaperSolver
from gpuopt.search.solver import Solver
from gpuopt.study.validation import validate
from gpuopt.support.errors import GpuoptError, suggest

SOLVERS: dict[str, type[Solver]] = {"default": DefaultSolver, "paper": PaperSolver}


def choose_solver(given: str | Mapping[str, Any]) -> Solver:
    """The solver of this name, or of this mapping of `name` and settings."""
    settings = {"name": given} if isinstance(given, str) else dict(given)
    name = str(settings.get("name", "default"))
    if name not in SOLVERS:
        raise GpuoptError(f"solver: unknown solver '{name}'. {suggest(name, SOLVERS)}")
    return validate(SOLVERS[name], settings, "solver")

"""The solvers' parameters. conf/solver/ lists them for the command line."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from gpuopt.errors import GpuoptError, suggest
from gpuopt.study.validation import Section, validate

Positive = Annotated[int, Field(ge=1, le=2_000_000_000)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Factor = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class SwarmSettings(Section):
    particles: Annotated[int, Field(ge=2, le=10_000)] = 15
    inertia: Factor = 0.8
    own_pull: Factor = 0.4
    global_pull: Factor = 1.2
    tolerance: Factor = 0.001
    steps: Positive = 100


class PaperSettings(Section):
    name: Literal["paper"] = "paper"
    acceptance: Fraction = 0.8
    cooling: Fraction = 0.999
    cool_every: Positive = 100
    restart_every: Positive = 600_000
    samples: Annotated[int, Field(ge=1, le=1_000_000)] = 1000
    sinking_rate: Positive = 2
    swarm_every: Positive = 100
    swarm: SwarmSettings = SwarmSettings()
    first_scenarios: Positive = 5
    scenario_step: Positive = 5
    stable_change: Factor = 0.005


class DefaultSettings(Section):
    name: Literal["default"] = "default"
    relaxation: bool = True
    swarm: SwarmSettings = SwarmSettings()


SolverSettings = PaperSettings | DefaultSettings
_SOLVERS: dict[str, type[SolverSettings]] = {"default": DefaultSettings, "paper": PaperSettings}


def solver_settings(solver: str | Mapping[str, Any]) -> SolverSettings:
    given = {"name": solver} if isinstance(solver, str) else dict(solver)
    name = str(given.get("name", "default"))
    if name not in _SOLVERS:
        raise GpuoptError(f"solver: unknown solver '{name}'. {suggest(name, _SOLVERS)}")
    return validate(_SOLVERS[name], given, "solver")

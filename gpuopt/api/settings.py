"""The arguments of the API's functions, and the values that each may take."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypedDict

from pydantic import Field

from gpuopt.search.run.budget import Progress
from gpuopt.study.validation import Section, validate
from gpuopt.study.values import Count, Number, Signed

Backend = Literal["auto", "cuda", "cpu", "numpy"]
Precision = Literal["auto", "float32", "float64"]
SAVE_EVERY = 20.0  # seconds
SCENARIO_STEP = 5
CHANGE = 0.2  # of each input, up and down
REVENUE_FACTORS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2)


class SearchArguments(TypedDict, total=False):
    """Those of `optimize` that a function which makes several plans passes on to each."""

    time_limit: float | None
    iterations: int | None
    gap_limit: float | None
    seed: int
    solver: str | Mapping[str, Any]
    start: str | Path | None
    backend: Backend
    device: int | None
    precision: Precision
    threads: int | None
    on_progress: Callable[[Progress], None] | None
    should_stop: Callable[[], bool] | None
    save_every: float


class Settings(Section):
    """Every argument that has a range. A function gives those that it takes."""

    backend: Backend = "auto"
    device: Annotated[int, Field(ge=0)] | None = None
    threads: Annotated[int, Field(ge=1, le=1024)] | None = None
    time_limit: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    iterations: Annotated[int, Field(ge=1)] | None = None
    gap_limit: Annotated[float, Field(ge=0, lt=1)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    precision: Precision = "auto"
    save_every: Annotated[float, Field(gt=0, le=30)] = SAVE_EVERY
    hold_out: Count | None = None
    after: Count | None = None
    scenario: Annotated[Count, Field(ge=1)] | None = None
    change: Annotated[Signed, Field(gt=0, lt=1)] = CHANGE
    scenario_step: Annotated[Count, Field(ge=1)] = SCENARIO_STEP
    revenue_factors: list[Annotated[Number, Field(gt=0)]] = Field(default_factory=list)

    @property
    def machine(self) -> tuple[str, int | None, int | None]:
        """What a `Hardware` is made from."""
        return self.backend, self.device, self.threads


def checked(**given: Any) -> Settings:
    """The arguments, or an error that names the first one that is out of range."""
    return validate(Settings, given, "settings")

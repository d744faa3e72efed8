"""The command line's keys. conf/config.yaml has their defaults."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field

from gpuopt.study.validation import Section

Task = Literal[
    "optimize",
    "evaluate",
    "operate",
    "advance",
    "diff",
    "sensitivity",
    "compare",
    "scenarios",
    "report",
    "pit",
    "check",
    "init",
]
TASKS: tuple[str, ...] = get_args(Task)
GROUPS = ("experiment", "launcher")  # that are chosen with a plus


class BatchSettings(Section):
    most_jobs: Annotated[int, Field(ge=1)] | None = None


class Settings(Section):
    task: Task
    study_file: str | None
    study: dict[str, Any] | None = None
    stated: dict[str, Any] | None = None  # of the block file, for init
    batch: BatchSettings | None = None  # with +launcher=batch
    blocks: str | dict[str, Any] | None
    surface: str | dict[str, Any] | None = None
    against: str | None = None
    inputs: str | list[str] | dict[str, Any] | None = None
    plan: str | None
    start: str | None
    out: str | None
    resume: bool
    overwrite: bool
    # The API checks these.
    solver: Any
    time_limit: Any
    iterations: Any
    gap_limit: Any
    save_every: Any
    seed: Any
    backend: Any
    device: Any
    precision: Any
    threads: Any
    hold_out: Any
    scenario_step: Any
    after: Any = None
    scenario: Any = None
    change: Any
    revenue_factors: Any

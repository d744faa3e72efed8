"""A job of `+launcher=batch`, between being composed and being run."""

from dataclasses import dataclass
from typing import Any

from gpuopt.cli.records import Record


@dataclass(frozen=True)
class Waiting:
    record: Record
    settings: Any  # as plain data
    added_constants: list[str]  # by the command line, to an experiment

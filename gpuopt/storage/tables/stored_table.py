"""What a module for a table gives. registry.py lists them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from gpuopt.plans.plan import Plan
from gpuopt.plans.valued import OPTIMIZED, Valued
from gpuopt.problem.problem import Problem
from gpuopt.search.run.budget import TraceRow

File = tuple[str, Any]  # its name in the run folder, and its text or Arrow table


@dataclass(frozen=True)
class RunContents:
    """What a run folder is written from."""

    sets: dict[str, Valued]  # the plan in each set of scenarios
    trace: list[TraceRow] | None = None  # of the search, if there was one

    @property
    def problem(self) -> Problem:
        return self.sets[OPTIMIZED].problem

    @property
    def plan(self) -> Plan:
        return self.sets[OPTIMIZED].plan


class StoredTable(NamedTuple):
    patterns: tuple[str, ...]  # of every file that it may write; an earlier run's are removed by these
    files: Callable[[RunContents], Iterable[File]]


def one_file(name: str, content: Callable[[Problem, Plan], Any]) -> StoredTable:
    """A table of the plan alone. Where `content` gives None, there is no file."""

    def files(run: RunContents) -> Iterable[File]:
        found = content(run.problem, run.plan)
        return [] if found is None else [(name, found)]

    return StoredTable((name,), files)

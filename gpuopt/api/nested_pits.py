"""The task that finds the ultimate pit and nested pits."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpuopt.api.reading import read_problem
from gpuopt.api.settings import REVENUE_FACTORS, checked
from gpuopt.bound.pits import NestedPits, nested_pits
from gpuopt.diagnostics.outcome import warn_of_pit
from gpuopt.loading.study import Study
from gpuopt.problem.problem import Problem
from gpuopt.storage.run_folder import write_run_folder
from gpuopt.storage.tables.columns import with_plain_text
from gpuopt.storage.tables.pits import pit_blocks, pit_files, pit_table
from gpuopt.support.machine import usable_cores
from gpuopt.support.warnings import collected, collecting


class Pits:
    """What `pits` returns. Values are not discounted, and are at a revenue factor of 1."""

    def __init__(self, problem: Problem, found: NestedPits, seconds: float) -> None:
        self._problem, self._found, self._seconds, self._warnings = problem, found, seconds, collected()

    @property
    def table(self) -> Any:
        """A pyarrow table with a row for each revenue factor, as in pits.csv."""
        return pit_table(self._problem, self._found)

    @property
    def schedule(self) -> Any:
        """A pyarrow table with a row for each row of the block files, and the smallest pit that holds it."""
        return with_plain_text(pit_blocks(self._problem, self._found))

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds. `objective` and `blocks` are the ultimate pit's."""
        is_ultimate = self._found.is_ultimate
        figures = {"objective": float(self._found.value[is_ultimate].sum()), "blocks": int(is_ultimate.sum())}
        facts = {"backend": "cpu", "seconds": self._seconds, "warnings": list(self._warnings)}
        return {"task": "pit", **figures, "bound": None, "gap": None, **facts}

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write the run folder. A run that is there already is replaced only with `overwrite`."""
        files = pit_files(self._problem, self._found)
        write_run_folder(Path(folder), self._problem.study, files, self.summary, overwrite)


@collecting()
def pits(study: Study, revenue_factors: Sequence[float] = REVENUE_FACTORS, *, threads: int | None = None) -> Pits:
    """Find the best pit at each revenue factor, and at 1, which is the ultimate pit. Time and limits are left out."""
    settings = checked(revenue_factors=revenue_factors, threads=threads)
    problem = read_problem(study, settings.threads)
    started, cores = time.perf_counter(), settings.threads or usable_cores()
    found = nested_pits(problem, settings.revenue_factors, cores)
    seconds = time.perf_counter() - started
    warn_of_pit(problem, found, cores)
    return Pits(problem, found, seconds)

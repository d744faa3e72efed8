"""Several plans that one task makes, each in a run folder within its own."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from threading import RLock
from typing import Any, Unpack

from gpuopt.api.optimizing import optimize
from gpuopt.api.result import Result
from gpuopt.api.settings import SearchArguments
from gpuopt.loading.study import Study
from gpuopt.report.stored import read_summary
from gpuopt.report.write import write_report
from gpuopt.storage.claims import Claim
from gpuopt.storage.run_folder import CHECKPOINT, check_run_folder, holds_results, write_summary
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import collected

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Series:
    """Plans that share a folder, a solver and a budget."""

    task: str
    folder: Path
    resume: bool
    overwrite: bool
    on_plan: Callable[[Result, Path], None] | None
    search: SearchArguments
    _calling: RLock = field(default_factory=RLock)  # plans may be made side by side, but a callback need not know
    _claim: Claim = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_claim", Claim(self.folder))

    def check_folder(self) -> None:
        if self.resume and self.overwrite:
            raise GpuoptError("settings: resume carries a run on, and overwrite starts it afresh. Use one of them.")
        is_finished = holds_results(self.folder)
        if is_finished and read_summary(self.folder).get("task") != self.task:
            raise GpuoptError(f"{self.folder}: it holds the results of another task. Choose another 'out'.")
        check_run_folder(self.folder, self.overwrite or (self.resume and is_finished), self.resume)

    def check_folders(self, folders: Iterable[Path]) -> None:
        for folder in folders:
            check_run_folder(folder, self.overwrite, self.resume)

    def plan(self, study: Study, folder: Path, **changes: Unpack[SearchArguments]) -> Result:
        _log.info("Planning %s", folder)
        search = self.search | changes
        if on_progress := search.get("on_progress"):
            search["on_progress"] = partial(self._call, on_progress)
        with self._claim.held():
            return optimize(study, checkpoint=folder / CHECKPOINT, resume=self.resume, **search)

    def _call(self, callback: Callable[..., None], *arguments: object) -> None:
        with self._calling:
            callback(*arguments)

    def keep(self, result: Result, folder: Path) -> None:
        result.save(folder, overwrite=True)
        if self.on_plan:
            self._call(self.on_plan, result, folder)

    @property
    def stopped(self) -> dict[str, Any]:
        return {"task": self.task, "stopped": True}

    def report(self, figures: dict[str, Any]) -> dict[str, Any]:
        """Write the task's summary and its page, and return the summary."""
        write_summary(self.folder, {"task": self.task, "stopped": False, **figures, "warnings": collected()})
        write_report(self.folder)
        return read_summary(self.folder)

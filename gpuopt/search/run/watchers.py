"""Those who follow a search: they see its progress, may stop it, and save it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from gpuopt.search.run.budget import Progress, TraceRow
from gpuopt.search.run.snapshot import Snapshot

_TRACE_ROWS = 400  # over the whole budget


@dataclass(frozen=True)
class Watchers:
    """Who follows a search. None is nobody."""

    on_progress: Callable[[Progress], None] | None = None
    should_stop: Callable[[], bool] | None = None
    save: Callable[[Snapshot], None] | None = None
    save_every: float = math.inf  # seconds


class Monitor:
    """Knows when each watcher is due, and keeps the trace."""

    def __init__(self, watchers: Watchers) -> None:
        self._watchers = watchers
        self.trace: list[TraceRow] = []
        self._next_save, self._next_trace, self._is_asked_to_stop = 0.0, 0.0, False

    @property
    def save_every(self) -> float:
        """The seconds between two snapshots."""
        return self._watchers.save_every if self._watchers.save else math.inf

    def poll_for_stop(self) -> bool:
        """Whether a watcher has asked for a stop. The run is stopped at its next check-in."""
        should_stop = self._watchers.should_stop
        self._is_asked_to_stop = self._is_asked_to_stop or bool(should_stop and should_stop())
        return self._is_asked_to_stop

    def is_save_due(self, seconds: float) -> bool:
        return seconds >= self._next_save

    def save(self, snapshot: Callable[[], Snapshot], seconds: Callable[[], float]) -> None:
        """The time that it takes does not count towards the next."""
        if self._watchers.save:
            self._watchers.save(snapshot())
        self._next_save = seconds() + self._watchers.save_every

    def show(self, row: TraceRow, done: float) -> None:
        """Tell the watcher, and now and then the trace, how the search stands."""
        if done >= self._next_trace:
            self._next_trace = done + 1 / _TRACE_ROWS
            self.trace.append(row)
        if self._watchers.on_progress:
            self._watchers.on_progress(Progress(row.best, row.seconds, done, row.moves, row.bound))

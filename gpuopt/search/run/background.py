"""Work that goes on beside a search, on threads that the engine lends."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures import wait as wait_for
from threading import Event
from typing import Any, Generic, TypeVar

from gpuopt.search.run.run import Run
from gpuopt.support.deadline import Deadline

_PATIENCE = 0.05  # seconds between two check-ins, while waiting

Result = TypeVar("Result")


class BackgroundTask(Generic[Result]):
    """Begins at once. The work must not use the engine, and must end soon after its deadline has passed."""

    def __init__(self, run: Run[Any], threads: int, work: Callable[[Deadline], Result]) -> None:
        self._run, self._is_cancelled = run, Event()
        deadline = Deadline(is_cancelled=lambda: self._is_cancelled.is_set() or run.is_stopped)

        def on_lent_threads() -> Result:
            with run.engine.device.lending(threads):
                return work(deadline)

        pool = ThreadPoolExecutor(1, "gpuopt-background")
        self._future = pool.submit(on_lent_threads)
        pool.shutdown(wait=False)

    @property
    def is_done(self) -> bool:
        return self._future.done()

    def result(self) -> Result:
        """Wait for it, while the run's watchers get their turns."""
        while wait_for([self._future], _PATIENCE).not_done:
            self._run.show_progress()
            self._run.check_in()
        return self._future.result()

    def cancel(self) -> None:
        """End it, and wait until it has ended."""
        self._is_cancelled.set()
        wait_for([self._future])

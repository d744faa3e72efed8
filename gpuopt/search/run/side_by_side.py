"""Parts of one search, each on a thread and an engine of its own."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event
from typing import Any, TypeVar

from gpuopt.search.run.run import Run

_CHECK_IN_EVERY = 0.1  # seconds

Found = TypeVar("Found")


def side_by_side(run: Run[Any], works: Sequence[Callable[[Callable[[], bool]], tuple[Found, int]]]) -> list[Found]:
    """Each work is told when to stop, and returns what it found and its moves, which the run is charged. The run's
    watchers get their turns meanwhile."""
    must_stop = Event()
    with ThreadPoolExecutor(len(works), "gpuopt-part") as pool:
        try:
            if run.is_stopped:
                must_stop.set()
            pending = [pool.submit(work, must_stop.is_set) for work in works]
            while wait(pending, _CHECK_IN_EVERY).not_done and not run.is_stopped:
                run.check_in()
                run.show_progress()
        finally:
            must_stop.set()
    run.moves += sum(each.result()[1] for each in pending)
    return [each.result()[0] for each in pending]

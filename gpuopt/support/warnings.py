"""Warnings: what may be wrong, but does not stop a task. Each is logged once, and kept for the task's summary."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_MOST_LISTED = 12
# One list for each task that is running, from the outermost in.
_collected: ContextVar[tuple[list[str], ...]] = ContextVar("warnings", default=())
_deferred: ContextVar[list[str] | None] = ContextVar("deferred warnings", default=None)


def warn(message: str) -> None:
    """Say what is in doubt, with its place and its cure. A worker thread must hand its warnings to the task's own."""
    if (kept := _deferred.get()) is not None:
        kept.append(message)
        return
    tasks = _collected.get()
    if not (tasks and message in tasks[0]):
        logging.getLogger("gpuopt").warning("%s", message)
    for warnings in tasks:
        if message not in warnings:
            warnings.append(message)


@contextmanager
def collecting() -> Iterator[None]:
    """Keep the warnings of a task. It also serves as a function's decorator."""
    token = _collected.set((*_collected.get(), []))
    try:
        yield
    finally:
        _collected.reset(token)


@contextmanager
def deferred() -> Iterator[list[str]]:
    """Keep the warnings in this list, unlogged, for a task that is yet to begin."""
    token = _deferred.set(kept := list[str]())
    try:
        yield kept
    finally:
        _deferred.reset(token)


def collected() -> list[str]:
    """The warnings of the innermost task, so far."""
    return [warning for task in _collected.get()[-1:] for warning in task]


def listed(items: Iterable[object]) -> str:
    """The first few items, for a message."""
    words = [f"{item:.10g}" if isinstance(item, float) else str(item) for item in items]
    more = f" and {len(words) - _MOST_LISTED:,} more" * (len(words) > _MOST_LISTED)
    return ", ".join(words[:_MOST_LISTED]) + more

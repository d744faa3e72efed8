"""Ctrl-C and SIGTERM as a request to finish with the best plan."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ECHO_SECONDS = 1.0  # a signal often comes twice, to the process and to its group
_LOOK_EVERY = 0.5  # seconds, for a flag that may lie on a shared disk


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int | None) -> None:
        self.signal = number


def exit_status(number: int | None) -> int:
    return 128 + (number or signal.SIGINT)


class StopRequest:
    """Called by a search to ask whether it should stop. Until one has asked there is nothing to save, and a signal
    ends the job at once; so does a second Ctrl-C."""

    def __init__(self, flag: Path | None = None, is_patient: bool = False) -> None:
        """`flag` is a file by which a sweep stops its jobs."""
        self.signal: int | None = None
        self._flag, self._is_watched, self._is_told = flag, is_patient, False
        self._signalled = self._next_look = 0.0

    def __call__(self) -> bool:
        self._is_watched = True
        if self._flag and self.signal is None and time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + _LOOK_EVERY
            if self._flag.exists():
                self.signal, self._signalled = signal.SIGINT, time.monotonic()
        if self.signal and not self._is_told:
            self._is_told = True
            print("\nStopping with the best plan so far. Ctrl-C again quits at once.", file=sys.stderr)
        return self.signal is not None

    def on_signal(self, number: int) -> None:
        is_first = self.signal is None
        if is_first:
            self.signal, self._signalled = number, time.monotonic()
        is_insistent = number == signal.SIGINT and time.monotonic() - self._signalled > _ECHO_SECONDS
        if is_insistent or (is_first and not self._is_watched):
            raise Stopped(number)


def handle_signals(handler: Callable[[int], None]) -> Callable[[], None]:
    """Returns what puts the former handlers back."""
    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
    former = {number: signal.signal(number, lambda received, _: handler(received)) for number in numbers}

    def restore() -> None:
        for number, each in former.items():
            signal.signal(number, each)

    return restore


@contextmanager
def stopping(flag: Path | None) -> Iterator[StopRequest]:
    """Raises Stopped at its end, if that was asked for."""
    request = StopRequest(flag)
    restore = handle_signals(request.on_signal)
    try:
        yield request
    finally:
        restore()
    if request.signal:
        raise Stopped(request.signal)

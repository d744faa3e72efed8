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
    """The job ends because of this signal; None if a sweep stopped it before it began."""

    def __init__(self, number: int | None) -> None:
        self.signal = number


def exit_status(number: int | None) -> int:
    """As shells report a signal. With none, that of Ctrl-C."""
    return 128 + (number or signal.SIGINT)


class StopRequest:
    """A search calls this to ask whether it should stop. While no search is asking, there is nothing to save, and a
    signal ends the job at once. So does a second Ctrl-C."""

    def __init__(self, flag: Path | None = None, is_patient: bool = False) -> None:
        """`flag` is a file by which a sweep stops its jobs. With `is_patient`, a first signal is only noted."""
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

    def end_search(self) -> None:
        """Call this once a search's plan is saved. It raises Stopped if a stop was asked for."""
        self._is_watched = False
        if self.signal:
            raise Stopped(self.signal)

    def on_signal(self, number: int) -> None:
        """Note the signal for the search to find, or raise Stopped if the job must end at once."""
        is_first = self.signal is None
        if is_first:
            self.signal, self._signalled = number, time.monotonic()
        is_insistent = number == signal.SIGINT and time.monotonic() - self._signalled > _ECHO_SECONDS
        if is_insistent or (is_first and not self._is_watched):
            raise Stopped(number)


def handle_signals(handler: Callable[[int], None]) -> Callable[[], None]:
    """Send Ctrl-C and SIGTERM to the handler. Returns a function that puts the former handlers back."""
    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
    former = {number: signal.signal(number, lambda received, _: handler(received)) for number in numbers}

    def restore() -> None:
        for number, each in former.items():
            signal.signal(number, each)

    return restore


@contextmanager
def stopping(flag: Path | None) -> Iterator[StopRequest]:
    """Turn signals into a request to stop. Raises Stopped at its end, if one came."""
    request = StopRequest(flag)
    restore = handle_signals(request.on_signal)
    try:
        yield request
    finally:
        restore()
    request.end_search()

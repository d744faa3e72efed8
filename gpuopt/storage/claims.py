"""Keeping other tasks out of a folder while one works in it. The system frees a lock if its process is killed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Lock

from filelock import FileLock, Timeout

from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import WriteError, writing

_LOCK = ".lock"
_PATIENCE = 0.2  # seconds; `require_unclaimed` holds the lock for a moment


class Claim:
    """Several threads may hold one claim at once."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, FileLock(folder / _LOCK, timeout=_PATIENCE, thread_local=False)
        self._counting = Lock()

    @contextmanager
    def held(self) -> Iterator[None]:
        """A folder that was made for the claim goes with it, if nothing was written there."""
        with writing(self._folder):
            is_new = not self._folder.exists()
            self._folder.mkdir(parents=True, exist_ok=True)
            try:
                with self._counting:
                    self._lock.acquire()
            except Timeout:
                cure = "Wait for it, or choose another 'out'."
                raise GpuoptError(f"{self._folder}: another run is writing here. {cure}") from None
        try:
            yield
        finally:
            with self._counting:
                if is_new and self._lock.lock_counter == 1:
                    self._remove_if_unused()
                self._lock.release()

    def _remove_if_unused(self) -> None:
        with suppress(OSError):
            if [each.name for each in self._folder.iterdir()] == [_LOCK]:
                (self._folder / _LOCK).unlink()
                self._folder.rmdir()


def require_unclaimed(folder: Path) -> None:
    if os.path.lexists(folder / _LOCK):
        with suppress(WriteError), Claim(folder).held():  # whoever writes there will say what is wrong with the folder
            pass

"""The cores and GPUs of one machine, shared among the jobs of a sweep that run on it at once."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from gpuopt.cli.stopping import Stopped
from gpuopt.support.errors import GpuoptError
from gpuopt.support.machine import usable_cores

_RETRY_SECONDS = 0.2


@dataclass(frozen=True)
class Share:
    """What one job of a sweep may use, and the file that tells it to stop."""

    threads: int | None
    device: int | None
    stop_flag: Path


@contextmanager
def sharing(folder: Path, at_once: int, backend: str, threads: int | None, device: int | None) -> Iterator[Share]:
    """Wait for cores, and for a GPU if the job would use one, and hold them. The locks are files, which a killed job
    lets go of."""
    flag = stop_flag(folder)
    with ExitStack() as held:
        if at_once > 1:
            if gpus := _gpus(backend, device):
                device = gpus[held.enter_context(_any_of([folder / f"gpu-{n}.lock" for n in gpus], flag))]
                at_once = min(at_once, _gpu_count())
            threads = threads or max(usable_cores() // at_once, 1)
            slots = range(max(usable_cores() // threads, 1))
            held.enter_context(_any_of([folder / f"cores-{slot}.lock" for slot in slots], flag))
        yield Share(threads, device, flag)


def stop_flag(folder: Path) -> Path:
    return folder / "stop"


def _gpu_count() -> int:
    from gpuopt.backend.devices.cuda import count_gpus

    with suppress(GpuoptError):
        return count_gpus()
    return 0


def _gpus(backend: str, device: int | None) -> list[int]:
    if backend not in ("auto", "cuda") or not (count := _gpu_count()):
        return []
    return list(range(count)) if device is None else [device]


@contextmanager
def _any_of(paths: list[Path], flag: Path) -> Iterator[int]:
    """Hold the first of these locks that is free, and yield its index."""
    while not flag.exists():
        for place, path in enumerate(paths):
            lock = FileLock(path, timeout=0)
            try:
                lock.acquire()
            except Timeout:
                continue
            try:
                yield place
            finally:
                lock.release()
            return
        time.sleep(_RETRY_SECONDS)
    raise Stopped(None)

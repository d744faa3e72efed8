"""What this computer has, and how much of it this process may use."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from threading import Lock

from gpuopt.support.errors import GpuoptError

_PROCESS, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
# For the threads and the libraries that are yet to start, which abort where they find no memory.
_HEADROOM = {"RssAnon": 0, "VmData": 100e6, "VmSize": 200e6}
_M_ARENA_MAX = -8
_blas_lock, _blas_limit, _blas_holders = Lock(), ExitStack(), 0


def usable_cores() -> int:
    """The cores that this process may run on, or as many as its cgroup's quota of time keeps busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(int(min(cores, _cgroup_cores())), 1)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small, and idle BLAS threads spin. The limit is the whole process's, so the first thread to come
    sets it, and the last to leave lifts it."""
    global _blas_holders
    from threadpoolctl import threadpool_limits

    with _blas_lock:
        if not _blas_holders:
            _blas_limit.enter_context(threadpool_limits(1))
        _blas_holders += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_holders -= 1
            if not _blas_holders:
                _blas_limit.close()


def memory_bytes() -> float:
    """The memory that this process may use: the machine's, or a lower cap. What other programs hold counts too, since
    it can be swapped out. Infinite if the system does not tell."""
    return min(cap for cap, _ in _memory_caps())


def spare_bytes() -> float:
    """What this process may take on top of what it has."""
    status = dict(line.split(":", 1) for line in _text(_PROCESS / "status").splitlines() if ":" in line)
    room = (cap - 1024 * int(status.get(held, "0").split()[0]) - _HEADROOM[held] for cap, held in _memory_caps())
    return max(min(room), 0)


def reserve_less() -> None:
    """Under an rlimit, keep the libraries from reserving memory that they will not use. Call it before they load."""
    if any(held != "RssAnon" for _, held in _memory_caps()):
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        with suppress(AttributeError):  # only glibc has it, and gives each thread 64 MB without it
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def out_of_memory(place: object) -> GpuoptError:
    return GpuoptError(
        f"{place}: it needs more than the {memory_bytes() / 1e9:.3g} GB of memory that this process may use. "
        "Use 'reblock' or fewer realizations, or raise the limit."
    )


def _memory_caps() -> Iterator[tuple[float, str]]:
    """Each cap, with the line of /proc/self/status that counts against it."""
    yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else math.inf, "RssAnon"
    yield _cgroup_bytes(), "RssAnon"
    if sys.platform != "win32":
        import resource

        for kind, held in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield cap, held


def give_back_memory() -> None:
    """Allocators keep what finished work has freed. Later arrays are too large to reuse it, or are another thread's."""
    import pyarrow

    pyarrow.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@cache
def _cgroup_bytes() -> float:
    caps = [_text(group / name) for group in _groups("memory") for name in ("memory.max", "memory.limit_in_bytes")]
    return min((int(cap) for cap in caps if cap.isdigit()), default=math.inf)


@cache
def _cgroup_cores() -> float:
    cores = math.inf
    for group in _groups("cpu"):
        words = " ".join(_text(group / name) for name in ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")).split()
        if len(words) == 2 and words[0].isdigit():
            cores = min(cores, math.ceil(int(words[0]) / int(words[1])))
    return cores


def _groups(controller: str) -> Iterator[Path]:
    """This process's cgroup and those above it, whose limits bind it too; in version 2, and in version 1."""
    for line in _text(_PROCESS / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            place = Path(group.lstrip("/"))
            yield from (_CGROUPS / (controllers and controller) / each for each in (place, *place.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace").strip()
    except OSError:
        return ""

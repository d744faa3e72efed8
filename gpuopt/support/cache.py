"""The cache on disk. Each file has its checksum beside it, so one that was damaged is made again and never loaded."""

import os
import zlib
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import replacing


def cache_folder() -> Path:
    return Path(os.environ.get("GPUOPT_CACHE") or user_cache_path("gpuopt", appauthor=False)).absolute()


def cached(name: str, make: Callable[[Path], object]) -> Path:
    """The cache's file of this name, written by `make` unless a sound one is there."""
    path = cache_folder() / name
    record = Path(f"{path}.sum")
    if _is_sound(path, record):
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{path}.lock"):
            if not _is_sound(path, record):
                with replacing(path) as draft:
                    make(draft)
                with replacing(record) as draft:
                    draft.write_bytes(_checksum(path))
    except OSError as error:
        raise GpuoptError(
            f"{path.parent}: cannot write to the cache ({error}). Set GPUOPT_CACHE to a writable folder."
        ) from None
    return path


def _is_sound(path: Path, record: Path) -> bool:
    try:
        return record.read_bytes() == _checksum(path)
    except OSError:
        return False


def _checksum(path: Path) -> bytes:
    checksum = 0
    with path.open("rb") as file:
        while piece := file.read(1 << 20):
            checksum = zlib.crc32(piece, checksum)
        return f"{file.tell()} {checksum:08x}\n".encode()

"""Reading text, writing whole files or none, and the cache on disk."""

import codecs
import errno
import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from gpuopt.errors import GpuoptError

DRAFT = ".draft-"  # begins the name of whatever is not yet whole


def require_file(path: Path) -> None:
    if not path.is_file():
        fault = "this is a folder, not a file" if path.is_dir() else "no such file"
        raise GpuoptError(f"{path}: {fault}. Check the path; those in a study are relative to the study file.")


def encoding_of(head: bytes) -> str:
    """The encoding of a text that begins with these bytes: UTF-16, UTF-8, or else cp1252."""
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def read_text(path: Path) -> str:
    """A file's text, in UTF-8, UTF-16 or cp1252."""
    require_file(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise GpuoptError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None
    try:
        return data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise GpuoptError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which becomes `path` only when it is complete."""
    draft = path.with_name(f"{DRAFT}{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield draft
        flush(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Force a file to the disk. Otherwise a power cut could keep its new name and lose what it holds."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn a failed write in this folder into an error that gives the cure."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise GpuoptError(
                f"{folder}: the disk is full. Make room and repeat the command, with resume=true if it had begun."
            ) from None
        raise GpuoptError(f"{folder}: cannot be written ({error.strerror or error}). Choose another 'out'.") from None


def cache_folder() -> Path:
    return Path(os.environ.get("GPUOPT_CACHE") or user_cache_path("gpuopt", appauthor=False)).absolute()


def cached(name: str, make: Callable[[Path], object]) -> Path:
    """The cache's file of this name, written by `make` if no process has done so yet."""
    path = cache_folder() / name
    if path.exists():
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{path}.lock"):
            if not path.exists():
                with replacing(path) as draft:
                    make(draft)
    except OSError as error:
        raise GpuoptError(
            f"{path.parent}: cannot write to the cache ({error}). Set GPUOPT_CACHE to a writable folder."
        ) from None
    return path

"""Refusing a file that is damaged, or too large to read."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa

from gpuopt.support.errors import GpuoptError
from gpuopt.support.machine import out_of_memory, spare_bytes

# What a parser lets through when a file is not as its format says.
_DAMAGE = (
    *(OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError, AssertionError),
    *(StopIteration, RuntimeError, struct.error, zlib.error, zipfile.BadZipFile, pa.ArrowException),
)


@contextmanager
def reading_as(kind: str, path: Path, *more: type[Exception]) -> Iterator[None]:
    """Whatever goes wrong in a parser becomes an error of the file. `more` are a library's own errors."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise out_of_memory(path) from None
    except (*_DAMAGE, *more) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error) or "it ends too soon"
        cause = "".join(letter for letter in cause.splitlines()[0][:120] if letter.isprintable())
        raise GpuoptError(f"{path}: cannot be read as {kind} ({cause}). Export it again.") from None


def require_at_most(path: Path, count: float, most: float, things: str, cure: str) -> None:
    if count > most:
        raise GpuoptError(f"{path}: {count:,.0f} {things}, above the limit of {most:,.0f}. {cure}")


def require_room(path: Path, size: float) -> None:
    """Refuse a file that would take so many bytes, if they are not there. While it is read, it is held twice."""
    if 2 * size > spare_bytes():
        raise out_of_memory(path)

"""Finding and reading a user's files, and writing whole files or none."""

import codecs
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpuopt.support.errors import GpuoptError

DRAFT = ".draft-"  # begins the name of whatever is not yet whole


class WriteError(GpuoptError):
    """The system refused a write. What was to be written may still be saved elsewhere."""

    def __init__(self, fault: str, cure: str) -> None:
        super().__init__(f"{fault}. {cure}")
        self.fault = fault


def located(folder: Path, written: str) -> Path:
    """The file that a study names, even if the study was written on Windows or in another locale."""
    try:
        os.fsencode(written)
    except UnicodeError:
        written = os.fsdecode(written.encode(errors="replace"))
    if "\\" in written and not (folder / written).exists():
        written = written.replace("\\", "/")
    # A first study is checked before its folder is made, and '..' leads nowhere from a folder that is not there.
    return folder / written if folder.exists() else Path(os.path.normpath(folder / written))


def as_unicode(text: str) -> str:
    """Text that holds a path, as UTF-8 can store it. In an ASCII locale a path's accents come as stray bytes."""
    try:
        return text.encode(errors="surrogateescape").decode()
    except UnicodeError:
        return text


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


def draft_name() -> str:
    """For use in place of `tempfile`, whose files only their owner may read, even after they are moved; and which on
    Windows tries name after name in a folder that cannot be written."""
    return DRAFT + uuid.uuid4().hex[:8]


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A new folder in `parent`, which is removed with all that it still holds."""
    (folder := parent / draft_name()).mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which becomes `path` only when it is complete."""
    draft = path.with_name(f"{draft_name()}-{path.name}")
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
            cure = "Make room and repeat the command, with resume=true if it had begun."
            raise WriteError(f"{folder}: the disk is full", cure) from None
        # Windows will not replace a file that a program has open.
        named = (Path(os.fsdecode(each)) for each in (error.filename, error.filename2) if isinstance(each, str | Path))
        held = next((path for path in named if DRAFT not in str(path) and path.is_file()), None)
        cure = "Close it if another program has it open, or choose another 'out'." if held else "Choose another 'out'."
        raise WriteError(f"{held or folder}: cannot be written ({error.strerror or error})", cure) from None

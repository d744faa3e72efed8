"""Opening an OMF file of any version."""

import zipfile
from pathlib import Path

from gpuopt.formats.omf import version1, version2, version2_draft
from gpuopt.formats.omf.elements import Project

_ZIP = b"PK\x03\x04"


def is_omf(path: Path, head: bytes) -> bool:
    """Version 2 is a zip, as a workbook is. One that is too damaged to list goes by its name."""
    if not head.startswith(_ZIP):
        return head.startswith(version1.SIGNATURE)
    try:
        return bool(_indexes(path))
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return path.suffix.lower() == ".omf"


def read_project(path: Path) -> Project:
    with path.open("rb") as file:
        if file.read(len(_ZIP)) != _ZIP:
            return version1.Version1(path).project()
    return (version2.Version2 if version2.INDEX in _indexes(path) else version2_draft.Version2Draft)(path).project()


def _indexes(path: Path) -> set[str]:
    with zipfile.ZipFile(path) as archive:
        return {version2.INDEX, version2_draft.INDEX}.intersection(archive.namelist())

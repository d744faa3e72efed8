"""The formats that a surface may have. A file is known by its first bytes, whatever its name."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from gpuopt.formats.foreign import as_text, head_of
from gpuopt.formats.omf.project import is_omf
from gpuopt.formats.readers import table_format
from gpuopt.formats.surfaces import grids, meshes
from gpuopt.formats.surfaces.dxf import read_dxf
from gpuopt.formats.surfaces.geotiff import read_geotiff
from gpuopt.formats.surfaces.omf import read_omf_surfaces
from gpuopt.formats.surfaces.surface import SURFACE_FORMATS, Drawing, Raster
from gpuopt.formats.surfaces.surpac import is_surpac_strings, read_surpac_strings
from gpuopt.formats.table_file import Request

Reader = Callable[[Path], Drawing | Raster]
_Test = Callable[[Path, bytes], object]


def _begins(*signatures: bytes) -> _Test:
    return lambda _, head: head.startswith(signatures)


def _text_matches(pattern: str) -> _Test:
    return lambda _, head: re.match(pattern, as_text(head), re.IGNORECASE)


_READERS: tuple[tuple[_Test, Reader], ...] = (
    (_begins(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), read_geotiff),
    (_begins(b"DSBB"), grids.read_surfer_6),
    (_begins(b"DSRB"), grids.read_surfer_7),
    (_begins(b"AutoCAD Binary DXF"), read_dxf),
    (meshes.is_binary_stl, meshes.read_binary_stl),
    (_text_matches(r"(\s*999\s*\n.*\n)*\s*0\s+SECTION\s"), read_dxf),
    (_text_matches(r"\s*DSAA\s"), grids.read_surfer_text),
    (_text_matches(rf"(\s*({grids.ESRI_KEYS})[ \t]+[-+.\d]\S*){{2}}"), grids.read_esri_grid),
    (_text_matches(r"\s*ply\s+(format|comment)"), meshes.read_ply),
    (_text_matches(r"(?s)\s*solid.*?facet\s"), meshes.read_text_stl),
    (_text_matches(r"(\s*(#|(mtllib|usemtl|v[tn]|[ogs])\b)[^\r\n]*[\r\n])*\s*v[ \t]+[-+.\d]"), meshes.read_obj),
    (lambda _, head: is_surpac_strings(as_text(head)), read_surpac_strings),
)


def surface_reader(path: Path, layers: list[str]) -> Reader | None:
    """None for a table, whose columns are yet to be understood. A reader may pass over all but these layers."""
    if is_omf(path, head := head_of(path)):
        return partial(read_omf_surfaces, layers=layers)
    if found := next((read for is_own, read in _READERS if is_own(path, head)), None):
        return found
    table_format(Request(path, [], None), SURFACE_FORMATS)  # which refuses what is no table either
    return {".dxf": read_dxf, ".obj": meshes.read_obj}.get(path.suffix.lower())  # after a head of comments alone

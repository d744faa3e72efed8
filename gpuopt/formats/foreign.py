"""The formats that are known but not read, so that a refusal can name them and say what to export."""

import re
from pathlib import Path

from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import encoding_of

SIGNATURE_BYTES = 4096  # by which a format is known

_UNPACK = "Unpack it first"
# A pattern for a file's first bytes, what it then is, and how to get an export. The first that matches counts.
_BY_CONTENT = (
    (rb"\x89HDF\r\n", "an HDF5 file, such as a geoh5 workspace", "Open it in its program, such as Geoscience ANALYST"),
    (rb"(?i)# vtk DataFile|.{0,200}<VTKFile", "a VTK file", "Open it in ParaView, with Cell Centers for blocks"),
    (rb"TBMS\d", "a Vulcan block model (.bmf)", "Open it in Vulcan"),
    (rb"%ARANZ", "a Leapfrog mesh (.msh)", "Open it in Leapfrog"),
    (rb"GOCAD \w", "a GOCAD object", "Open it in GOCAD or Geoscience ANALYST"),
    (rb"AC10\d\d\0", "an AutoCAD drawing (DWG)", "Open it in a CAD program"),
    (rb"LASF..", "a LAS or LAZ point cloud", "Open it in CloudCompare or QGIS, and keep the ground's points"),
    (rb"\0\0\x27\x0a\0{8}", "a shapefile", "Open it in QGIS"),
    (rb"SQLite format 3\0", "an SQLite database, such as a GeoPackage", "Open it in QGIS or its own program"),
    (rb"....Standard (Jet|ACE) DB", "an Access database", "Open it in Access"),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", "Open it in QGIS or its own program"),
    (rb"EHFA_HEADER", "an ERDAS Imagine raster", "Open it in QGIS"),
    (rb".{0,400}<LandXML", "a LandXML file", "Open it in your survey program"),
    (rb".{0,400}<kml", "a KML file", "Open it in QGIS, and give it the mine's coordinates"),
    (rb'\s*\{\s*"type"\s*:\s*"Feature', "a GeoJSON file", "Open it in QGIS"),
    (rb"(\xef\xbb\xbf)?\s*<(\?xml|!DOCTYPE|html)", "an XML or HTML file", "Open it in the program that made it"),
    (rb"[^\n]*\n[^\n]*END\s+OBJECT, *\d+", "a Surpac wireframe (.dtm)", "Open it in Surpac"),
    (rb"ARROW1", "a Feather file", "Read it with pyarrow"),
    (rb"\x93NUMPY", "a NumPy array", "Read it with NumPy"),
    (rb"%PDF-", "a PDF document", "Open its data in the program that made it"),
    (rb"\x89PNG|\xff\xd8\xff", "a picture", "Open its data in the program that made it"),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd", "packed with xz, bzip2 or zstd", _UNPACK),
    (rb".{257}ustar", "a tar archive", _UNPACK),
)
# These have no published signature, so a binary file is judged by its extension.
_BY_EXTENSION = {
    ".mdl": ("a Surpac block model", "Surpac"),
    ".dtm": ("a Surpac wireframe", "Surpac"),
    ".str": ("a binary string file", "Surpac or Micromine"),
    ".bmf": ("a Vulcan block model", "Vulcan"),
    ".00t": ("a Vulcan triangulation", "Vulcan"),
    ".dmx": ("a Datamine DMX file", "Datamine Studio"),
    ".dm": ("a Datamine file that is damaged, or of an unknown kind", "Datamine Studio"),
    ".gmdlb": ("a Deswik block model", "Deswik"),
    ".duf": ("a Deswik file", "Deswik"),
    ".dat": ("a Micromine or MinePlan file", "that program"),
    ".msr": ("a MinePlan object", "MinePlan"),
    ".grd": ("a Geosoft grid", "Oasis montaj"),
    **dict.fromkeys((".adf", ".flt", ".bil"), ("a binary ESRI grid", "QGIS")),
}
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1b-\x1f]")


def head_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(SIGNATURE_BYTES)
    except OSError as error:
        raise GpuoptError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None


def as_text(head: bytes) -> str:
    return head.decode(encoding_of(head), "replace")


def refuse_foreign(path: Path, head: bytes, formats: str, is_packed: bool = False) -> None:
    """Refuse a file that begins so, unless it may be a table in text. `formats` says which to export."""
    for pattern, kind, cure in _BY_CONTENT:
        if re.match(pattern, head, re.DOTALL):
            export = "" if cure == _UNPACK else f", and export it as {formats}"
            raise GpuoptError(f"{path}: this is {kind}, which gpuopt does not read. {cure}{export}.")
    text = as_text(head).rstrip("\0")
    if len(_CONTROL.findall(text)) > 2 + len(text) / 50:
        if is_packed:
            raise GpuoptError(f"{path}: only a table in text is read from gzip. {_UNPACK}.")
        kind, program = _BY_EXTENSION.get(path.suffix.lower(), ("a binary file of an unknown format", "its program"))
        raise GpuoptError(f"{path}: this is {kind}, which gpuopt does not read. Export it from {program} as {formats}.")

"""Triangles from OBJ, STL and PLY files. The library passes over much damage, so what it returns is counted."""

import io
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.formats.damage import reading_as, require_at_most
from gpuopt.formats.foreign import head_of
from gpuopt.formats.limits import (
    MOST_POINTS,
    TOO_LARGE_CURE,
)
from gpuopt.formats.surfaces.surface import (
    UNNAMED,
    Drawing,
    Mesh,
    Survey,
    fanned,
    require_size,
)
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import read_text

_STL_HEADER_BYTES, _STL_FACET_BYTES = 84, 50
_COPIES_OF_TEXT = 12  # that the library holds while it parses
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FAULTY_OBJ_LINE = re.compile(
    rf"^(?:v (?!(?:{_NUMBER} ){{2,}}{_NUMBER}$)|f (?!(?:-?[1-9][-\d/]* ){{2,}}-?[1-9][-\d/]*$))", re.M
)


def is_binary_stl(path: Path, head: bytes) -> bool:
    """It has no signature, but its length follows from its count of facets. One that is cut short goes by its name."""
    facets = int.from_bytes(head[80:_STL_HEADER_BYTES], "little")
    is_whole = path.stat().st_size == _STL_HEADER_BYTES + _STL_FACET_BYTES * facets
    return is_whole or (
        path.suffix.lower() == ".stl" and b"\0" in head[:200] and b"facet" not in head.replace(b"\0", b"")
    )


def read_binary_stl(path: Path) -> Drawing:
    from trimesh.exchange.stl import HeaderError, load_stl_binary

    facets = int.from_bytes(head_of(path)[80:_STL_HEADER_BYTES], "little")
    require_at_most(path, facets, MOST_POINTS, "faces", TOO_LARGE_CURE)
    require_size(path, copies=4)
    with reading_as("STL", path, HeaderError), path.open("rb") as file:
        return _drawing(load_stl_binary, file)


def read_text_stl(path: Path) -> Drawing:
    from trimesh.exchange.stl import load_stl_ascii

    text = _plain_text(path).lower()
    with reading_as("STL", path, NameError):
        if text.count("endsolid") * 2 < text.count("solid\n") or "endsolid" not in text[text.rfind("endfacet") :]:
            raise ValueError("it is cut short")
        drawing = _drawing(load_stl_ascii, io.BytesIO(text.encode()))
        _require_faces(drawing, text.count("endfacet"))
        return drawing


def read_obj(path: Path) -> Drawing:
    """Each object or group is a layer."""
    from trimesh.exchange.obj import load_obj

    text = re.sub(r" ?#.*", "", _plain_text(path))
    if faulty := _FAULTY_OBJ_LINE.search(text):
        line = text.count("\n", 0, faulty.start()) + 1
        raise GpuoptError(
            f"{path}, line {line}: a vertex needs three numbers, and a face three corners. Export it again."
        )
    # Without their textures and normals, the faces of one object stay together and on their own vertices.
    text = re.sub(r"(?m)^(?:vt|vn|usemtl|mtllib) .*\n", "", text)
    text = re.sub(r"(?<=\d)/[-\d/]*", "", text) if "/" in text else text
    text = _with_corners_from_the_first(text) if re.search(r"(?m)^f .*-", text) else text
    kind = "split_objects" if re.search(r"(?m)^o ", text) else "split_groups"
    with reading_as("OBJ", path, NameError):
        drawing = _drawing(load_obj, io.StringIO(text), skip_materials=True, **{kind: True})
        _require_faces(drawing, text.count("\nf "))
        return drawing


def read_ply(path: Path) -> Drawing:
    """With no faces it is a cloud of points."""
    from trimesh.exchange.ply import load_ply

    head = head_of(path).replace(b"\0", b"")
    counts = {name: int(count) for name, count in re.findall(rb"element\s+(\w+)\s+(\d{1,18})", head)}
    require_at_most(path, max(counts.values(), default=0), MOST_POINTS, "points or faces", TOO_LARGE_CURE)
    require_size(path, copies=4)
    is_text = re.search(rb"format\s+ascii", head)
    data = re.sub("\n+", "\n", _plain_text(path)).lstrip().encode() if is_text else path.read_bytes()
    with reading_as("PLY", path, NameError):
        if sum(counts.values()) > (data.count(b"\n", data.index(b"end_header") + 11) if is_text else len(data)):
            raise ValueError("it is cut short")
        drawing = _drawing(load_ply, io.BytesIO(data), skip_materials=True, fix_texture=False)
        _require_faces(drawing, counts.get(b"face", 0))
        return drawing


def _plain_text(path: Path) -> str:
    """With single spaces, and lines that end alike."""
    require_size(path, copies=_COPIES_OF_TEXT)
    lines = read_text(path).rstrip("\x1a").replace("\\\r\n", " \\\n").replace("\\\n", " ").splitlines()
    return "".join(" ".join(line.split()) + "\n" for line in lines)


def _with_corners_from_the_first(text: str) -> str:
    """A negative corner counts back from the last vertex so far, where the library counts from the file's last."""
    lines, vertices = text.splitlines(), 0
    for at, line in enumerate(lines):
        vertices += line.startswith("v ")
        if line.startswith("f "):
            corners = (int(word) for word in re.findall(r"-?\d+", line))
            lines[at] = "f " + " ".join(str(each if each > 0 else vertices + 1 + each) for each in corners)
    return "\n".join(lines) + "\n"


def _drawing(load: Callable[..., Any], file: Any, **options: Any) -> Drawing:
    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    found, drawing = load(file, **options), Drawing()
    parts = found.get("geometry", {UNNAMED: found})
    for name, part in parts.items():
        layer, faces = str(name), part.get("faces")
        vertices = np.asarray(part["vertices"], np.float64).reshape(len(part["vertices"]), 3)
        if faces is None or not len(faces):
            drawing.surveys[layer] = Survey(vertices)
        elif isinstance(faces, np.ndarray) and faces.ndim == 2:
            drawing.meshes[layer] = Mesh(vertices, fanned(faces.astype(np.int64)))
        else:
            drawing.meshes[layer] = Mesh(vertices, np.vstack([fanned(np.array([each], np.int64)) for each in faces]))
    return drawing


def _require_faces(drawing: Drawing, written: int) -> None:
    if (found := sum(len(mesh.triangles) for mesh in drawing.meshes.values())) < written:
        raise ValueError(f"only {found:,} of its {written:,} faces are whole")

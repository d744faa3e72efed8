"""Blocks that are given by their faces, as xmin and xmax. A table of them also has their centroids and sizes."""

import re
from typing import NamedTuple

from gpuopt.formats.column_names import axis_of, words
from gpuopt.support.arrays import Floats

_FACES = "min|minimum|from|lo|low|lower|start", "max|maximum|to|hi|high|upper|end"


class Derived(NamedTuple):
    """A column that is worked out from two."""

    low: str
    high: str
    is_size: bool

    def of(self, low: Floats, high: Floats) -> Floats:
        return abs(high - low).round(6) if self.is_size else (low + high) / 2


def derived_columns(header: list[str]) -> dict[str, Derived]:
    """x, y, z, dx, dy and dz, if the header has all six faces and no centroid."""
    faces = [{_axis_of_face(name, face): name.strip() for name in reversed(header)} for face in _FACES]
    if not all(each.keys() >= set("xyz") for each in faces) or any(axis_of(name) == "x" for name in header):
        return {}
    found = {f"{'d' * size}{a}": Derived(faces[0][a], faces[1][a], size) for size in (False, True) for a in "xyz"}
    return {name: each for name, each in found.items() if name not in map(str.casefold, header)}


def _axis_of_face(name: str, face: str) -> str | None:
    found = re.fullmatch(f"(?:{face})(.+)|(.+?)(?:{face})", "".join(words(name)))
    return found and axis_of(found[1] or found[2])

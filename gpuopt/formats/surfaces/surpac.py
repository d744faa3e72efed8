"""Surpac's string files, in text. Each point is a string's number, the northing, the easting and the elevation."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuopt.formats.damage import reading_as
from gpuopt.formats.surfaces.surface import Drawing, require_size, survey_of_lines
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import read_text

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_POINT = rf"^\s*(?P<string>\d+)\s*,\s*(?P<y>{_NUMBER})\s*,\s*(?P<x>{_NUMBER})\s*,\s*(?P<z>{_NUMBER})\s*(?:,|$)"
# A title, then the axis: string 0, with two points.
_HEAD = re.compile(rf"\s*([^\r\n]*)[\r\n]\s*0\s*(?:,\s*{_NUMBER}\s*){{6}},?\s*[\r\n]\s*\d+\s*,")


def is_surpac_strings(text: str) -> bool:
    """A table whose rows count from 0 begins alike, but it has a name for each of its seven columns."""
    head = _HEAD.match(text)
    return head is not None and sum(bool(cell.strip()) for cell in head[1].split(",")) < 7


def read_surpac_strings(path: Path) -> Drawing:
    """Each string's number is a layer. A row of string 0 ends a line."""
    require_size(path, copies=6)
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n").replace("\x1a", "")
    with reading_as("Surpac strings", path):
        lines = pc.utf8_trim_whitespace(pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten())
        filled = np.flatnonzero(pc.not_equal(lines, "").to_numpy(zero_copy_only=False))[2:]
        rows = pc.extract_regex(lines.take(filled), _POINT)
        if rows.null_count:
            line = filled[rows.is_null().to_numpy(zero_copy_only=False).argmax()] + 1
            raise GpuoptError(f"{path}, line {line}: it is not 'string, north, east, elevation'. Export it again.")
        if "END" not in lines[filled[-1]].as_py().upper():
            raise GpuoptError(f"{path}: its last line, with END, is missing, so it was cut short. Export it again.")
        string, *axes = (pc.cast(rows.field(name), pa.float64()).to_numpy() for name in ("string", "x", "y", "z"))
        points, line = np.column_stack(axes), np.cumsum(string == 0)
        owns = {f"{number:.0f}": string == number for number in np.unique(string[string > 0])}
        return Drawing(surveys={name: survey_of_lines(points[own], line[own]) for name, own in owns.items()})

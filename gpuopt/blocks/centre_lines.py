"""Ramps' centre lines: those of a plan, and the planner's own from a table or a DXF drawing."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from gpuopt.blocks.grid import describe
from gpuopt.blocks.phases import HIGHEST_NUMBER
from gpuopt.formats.surfaces.dxf import read_polylines
from gpuopt.formats.table import Table
from gpuopt.loading.study import Study
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import require_file
from gpuopt.support.warnings import listed, warn

MOST_POINTS = 30_000  # of one ramp, since the kernels carry a point's number in 16 bits
TOLERANCE = 1e-3  # of each comparison in the ramps' rules
_FARTHEST = 1e12
_LAYER = re.compile(r"pushback[ _-]*(\d{1,6})[ _-]*ramp[ _-]*(\d{0,6})([ _-]*cent(re|er)([ _-]*line)?)?", re.IGNORECASE)
_OUR_OTHER_LAYERS = re.compile(r"PUSHBACK_\d+_(RAMP_\d+_EDGES|BENCHES|TOES|CRESTS)")


@dataclass(frozen=True, eq=False)
class CentreLine:
    """One ramp of one pushback."""

    pushback: int
    number: int  # among its pushback's, from 1
    points: Floats  # (n, 3) on the map, from the top down
    first_block: int = 0  # that of its mine, in the design that holds it

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, CentreLine)
            and (self.pushback, self.number, self.first_block) == (other.pushback, other.number, other.first_block)
            and np.array_equal(self.points, other.points)
        )

    @property
    def name(self) -> str:
        return f"ramp {self.number} of pushback {self.pushback}"

    @property
    def chainage(self) -> Floats:
        """(n,): the distance along the road from its first point."""
        return np.append(0, np.linalg.norm(np.diff(self.points, axis=0), axis=1).cumsum())


def read_given_lines(study: Study, name: str) -> tuple[CentreLine, ...]:
    """Those that the study names for this mine. A drawing's lines may run upwards and have long segments, so they are
    turned round and divided as the rules ask."""
    ramp = study.spec.mines[name].ramp
    if not ramp or not ramp.centre_lines:
        return ()
    require_file(path := study.path(ramp.centre_lines))
    lines = _in_drawing(path) if path.suffix.lower() == ".dxf" else read_line_table(path, list(study.spec.mines), name)
    if not lines:
        raise GpuoptError(f"{path}: it has no ramp of '{name}'. Give one, or drop 'centre_lines'.")
    return tuple(_divided(line, ramp.width / 2, path) for line in lines)


def read_line_table(path: Path, mines: list[str], name: str) -> list[CentreLine]:
    """One mine's lines, exactly as they are written. Each ramp's rows are in order, and lie together."""
    table = Table(path, ["pushback", *"xyz"], ["mine", "ramp"])
    if "mine" in table:
        table = table.select(np.flatnonzero(table.choices("mine", mines) == mines.index(name)))
    if not table.rows:
        return []
    points = np.column_stack([table.numbers(axis) for axis in "xyz"])
    table.refuse(np.abs(points).max(axis=1) > _FARTHEST, "a coordinate is out of range. Export the line again.")
    pushback = table.integers("pushback", 1, HIGHEST_NUMBER)
    number = table.integers("ramp", 1, HIGHEST_NUMBER) if "ramp" in table else np.ones_like(pushback)
    firsts, lines = np.flatnonzero(np.diff(pushback, prepend=0) | np.diff(number, prepend=0)), {}
    for first, end in pairwise([*firsts, table.rows]):
        line = CentreLine(int(pushback[first]), int(number[first]), points[first:end])
        if (line.pushback, line.number) in lines:
            raise table.error(first, f"{line.name} has rows further up too. Keep each ramp's rows together, in order.")
        if end - first > MOST_POINTS:
            raise table.error(first, f"{line.name} has over {MOST_POINTS:,} points. Thin it out.")
        lines[line.pushback, line.number] = line
    return [lines[key] for key in sorted(lines)]


def _in_drawing(path: Path) -> list[CentreLine]:
    """A layer's name says whose its lines are."""
    found, others = defaultdict[int, list[tuple[int, float, Floats]]](list), []
    for layer, polylines in read_polylines(path).items():
        if named := _LAYER.fullmatch(layer.strip()):
            found[int(named[1])] += [(int(named[2] or 1), -each[:, 2].max(), each) for each in polylines]
        elif not _OUR_OTHER_LAYERS.fullmatch(layer):
            others.append(layer)
    cure = "Put each centre line on a layer such as PUSHBACK_2_RAMP_1."
    if not found or 0 in found:
        raise GpuoptError(f"{path}: no layer names a pushback from 1 and a ramp. {cure}")
    if others:
        warn(f"{path}: the lines on {listed(others)} are not taken for ramps. {cure}")
    if not all((np.abs(each) < _FARTHEST).all() for own in found.values() for *_, each in own):
        raise GpuoptError(f"{path}: one of its coordinates is not finite. Export it again.")
    return [
        CentreLine(pushback, number, points)
        for pushback, own in sorted(found.items())
        for number, (*_, points) in enumerate(sorted(own, key=lambda each: each[:2]), 1)
    ]


def _divided(line: CentreLine, longest: float, path: Path) -> CentreLine:
    points = line.points[np.append(True, np.diff(line.points, axis=0).any(axis=1))]
    if len(points) < 2:
        raise GpuoptError(f"{path}: {line.name} is the one point {describe(points[0])}. Give it two or more.")
    points = points[::-1] if points[-1, 2] > points[0, 2] else points
    parts = np.ceil(np.hypot(*np.diff(points[:, :2], axis=0).T) / (longest + TOLERANCE / 2)).clip(min=1)
    if parts.sum() >= MOST_POINTS:
        raise GpuoptError(f"{path}: {line.name} is over {MOST_POINTS // 2:,} widths long. Check its coordinates.")
    along = np.append(0, np.repeat(1 / parts, parts.astype(int)).cumsum()).round(9)
    return replace(line, points=np.column_stack([np.interp(along, range(len(points)), axis) for axis in points.T]))

"""The places at which the ground is wanted, and the triangles that lie over them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuopt.blocks.grid import describe
from gpuopt.formats.surfaces.surface import Mesh
from gpuopt.support.arrays import Bools, Floats, Ints

_AT_ONCE = 250_000  # triangles, or pairs of a triangle and a place
_MARGIN = 1e-6


class Hits(NamedTuple):
    """Each pair of a place and a triangle over it."""

    place: Ints
    triangle: Ints
    elevation: Floats


@dataclass(frozen=True)
class Sites:
    """The centres of a model's columns, and the file whose surface is laid over them."""

    path: Path
    places: Floats  # (P, 2)
    reach: float  # how far beyond a surface's last point it still covers a place
    bench: float  # a block's height, by which a difference of elevation is judged

    def blank(self) -> Floats:
        return np.full(len(self.places), np.nan)

    def describe(self, place: int | np.integer) -> str:
        return describe(self.places[place])

    def are_near(self, points: Floats) -> Bools:
        """Which points lie within the box around the places."""
        low, high = self.places.min(axis=0) - self.reach, self.places.max(axis=0) + self.reach
        return ((points[:, :2] >= low) & (points[:, :2] <= high)).all(axis=1)

    def under(self, mesh: Mesh) -> Hits:
        found = [Hits(np.empty(0, int), np.empty(0, int), np.empty(0))]
        for first in range(0, len(mesh.triangles), _AT_ONCE):
            x, y, z = (mesh.vertices[:, axis][mesh.triangles[first : first + _AT_ONCE].T] for axis in range(3))
            for triangle, place in self._in_boxes(x, y):
                dx, dy = x[:, triangle] - self.places[place, 0], y[:, triangle] - self.places[place, 1]
                # Twice the area between the place and the side that faces each corner.
                areas = dx[[1, 2, 0]] * dy[[2, 0, 1]] - dx[[2, 0, 1]] * dy[[1, 2, 0]]
                whole = areas.sum(axis=0)
                weights = np.divide(areas, whole, out=np.full_like(areas, -1), where=np.abs(whole) > 1e-9)
                inside = np.flatnonzero((weights > -1e-7).all(axis=0))
                elevation = (weights[:, inside] * z[:, triangle[inside]]).sum(axis=0)
                found.append(Hits(place[inside], first + triangle[inside], elevation))
        return Hits(*map(np.concatenate, zip(*found, strict=True)))

    def highest(self, hits: Hits) -> Floats:
        """(P,): NaN where there is no triangle."""
        np.fmax.at(ground := self.blank(), hits.place, hits.elevation)
        return ground

    @cached_property
    def _strips(self) -> tuple[Floats, Ints, Floats, Floats]:
        """The places in strips along x, with the least and the greatest y of each strip. A place's key is its strip,
        and its x as the imaginary part, which sorts in that order."""
        by_y = np.argsort(self.places[:, 1], kind="stable")
        size = max(int(len(by_y) ** 0.5), 1)
        keys, y = np.arange(len(by_y)) // size + 1j * self.places[by_y, 0], self.places[by_y, 1]
        order = np.argsort(keys)
        return keys[order], by_y[order], y[::size], np.maximum.reduceat(y, np.arange(0, len(y), size))

    def _in_boxes(self, x: Floats, y: Floats) -> Iterator[tuple[Ints, Ints]]:
        """Pairs of a triangle, given by (3, F) corners, and a place that may lie within its box."""
        keys, order, south, north = self._strips
        first = np.searchsorted(north, y.min(axis=0) - _MARGIN)
        for triangle, strip in _ranges(first, np.searchsorted(south, y.max(axis=0) + _MARGIN, "right")):
            west, east = x[:, triangle].min(axis=0) - _MARGIN, x[:, triangle].max(axis=0) + _MARGIN
            for pair, rank in _ranges(*(np.searchsorted(keys, strip + 1j * side) for side in (west, east))):
                yield triangle[pair], order[rank]


def _ranges(starts: Ints, ends: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Every number of every range, after the range's own, in pieces of a bounded size."""
    totals = np.cumsum(counts := np.maximum(ends - starts, 0))
    for first in range(0, int(counts.sum()), _AT_ONCE):
        flat = np.arange(first, min(first + _AT_ONCE, totals[-1]))
        owner = np.searchsorted(totals, flat, "right")
        yield owner, ends[owner] - (totals[owner] - flat)

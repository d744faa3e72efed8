"""A synthetic copper porphyry, in place of the paper's confidential deposit. docs/explanation/copper.md describes
it."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpuopt.support.arrays import Array, Floats, Ints
from gpuopt.support.cache import cached

_VERSION = 1  # in the cached file's name: a changed deposit must not replace the one that stored runs point at
_SEED = 2015
_BASE_ELEVATION = 2400.0
_HOLE_SPACING = 110.0
_ROCKS = ["oxide", "transitional", "sulphide", "hypogene", "waste"]
_ZONE_BASES = [70.0, 100.0, 190.0]  # metres below the surface: oxide, transitional, supergene sulphide
# By rock, in the order of _ROCKS.
_ENRICHMENT = np.array([0.8, 0.95, 1.45, 1.0, 0.1])
_DENSITY = np.array([2.35, 2.42, 2.5, 2.6, 2.48])
_RECOVERY = np.array([0.83, 0.835, 0.86, 0.88, 0.83])
_HARDNESS = np.array([0.8, 0.85, 0.92, 1.06, 1.0])
# Each field's horizontal and vertical range in metres, and its nugget.
_VARIOGRAMS = {
    "envelope": (400, 300, 0.02),
    "weathering": (400, 300, 0.01),
    "grade": (260, 180, 0.12),
    "density": (200, 120, 0.2),
    "recovery": (240, 150, 0.15),
    "hardness": (320, 220, 0.1),
}


@dataclass(frozen=True)
class Layout:
    blocks: int
    block_size: tuple[float, float, float]
    realizations: int


LAYOUTS = {
    "porphyry": Layout(128_946, (20, 20, 15), 50),
    "porphyry_coarse": Layout(16_118, (40, 40, 30), 10),
}


def file_name(name: str) -> str:
    return f"{name}-{_VERSION}.parquet"


def synthetic_blocks(name: str) -> Path:
    """The deposit's block file in the cache, generated on first use."""

    def make(draft: Path) -> None:
        logging.getLogger(__name__).info("Generating the synthetic deposit '%s' (first use only)", name)
        write_porphyry(LAYOUTS[name], draft)

    return cached(f"deposits/{file_name(name)}", make)


def write_porphyry(layout: Layout, path: Path) -> None:
    """Draw a truth, drill it, and write realizations and an estimate that know only the drillholes."""
    from gpuopt.blocks.gaussian import GaussianField

    cells, x, y, z = _geometry(layout)
    depth = _surface(x, y) - z
    sampled = _drillholes(cells, x, y, layout)
    size = np.array(layout.block_size)
    fields = {
        name: GaussianField(cells, sampled, np.array([across, across, down]) / size, nugget)
        for name, (across, down, nugget) in _VARIOGRAMS.items()
    }
    random = np.random.default_rng(_SEED)
    samples = {name: field.draw(random)[sampled] for name, field in fields.items()}
    below_rim = (z.max() - z) / np.ptp(z)
    columns: dict[str, Any] = {"x": x, "y": y, "z": _BASE_ELEVATION + z, "drilled": np.isin(range(len(x)), sampled)}
    columns |= {"pit_minutes": 3 + 39 * below_rim, "cost_factor": 1 + 0.5 * below_rim}
    # 0 on the axis of the intrusion, which plunges steeply, and 1 at its mean edge.
    radius = np.hypot((x - 0.15 * (z + 350)) / 620, y / 500)

    def add(suffix: object, scores: dict[str, Array], grade_factor: Array) -> None:
        columns.update({f"{k}_{suffix}": v for k, v in _properties(scores, grade_factor, radius, depth).items()})

    for realization in range(1, layout.realizations + 1):
        scores = {name: field.draw_given(samples[name], random) for name, field in fields.items()}
        add(realization, scores, _lognormal(scores["grade"]))
    kriged = {name: field.krige(samples[name]) for name, field in fields.items()}
    # Kriging the grades themselves, not their logarithms, keeps the estimate unbiased.
    add("estimate", kriged, np.maximum(1 + fields["grade"].krige(_lognormal(samples["grade"]) - 1), 0))
    pq.write_table(pa.table(columns), path, compression="zstd")


def _surface(x: Floats, y: Floats) -> Floats:
    """A hillside with a ridge and a valley."""
    return 0.03 * x + 28 * np.sin(x / 310 + 0.8) * np.cos(y / 420) + 12 * np.sin(y / 170)


def _geometry(layout: Layout) -> tuple[Ints, Floats, Floats, Floats]:
    """The blocks between the surface and a bowl. Its walls are flatter than the pit's, so no overburden is left out."""
    size = np.array(layout.block_size)
    corner = np.array([-1320, -1320, -900])
    cells = np.indices(tuple(np.ceil(np.array([2640, 2640, 1020]) / size).astype(int))).reshape(3, -1).T
    x, y, z = (corner + (cells + 0.5) * size).T
    above_bowl = z - np.tan(np.radians(38)) * np.maximum(np.hypot(x, y) - 180, 0)
    above_bowl[z > _surface(x, y)] = -np.inf
    kept = np.sort(np.argsort(-above_bowl, kind="stable")[: layout.blocks])
    return cells[kept] - cells[kept].min(axis=0), x[kept], y[kept], z[kept]


def _drillholes(cells: Ints, x: Floats, y: Floats, layout: Layout) -> Ints:
    """Vertical holes on a square pattern, sampled about every 30 m."""
    every = np.maximum(np.round(np.array([_HOLE_SPACING, _HOLE_SPACING, 30]) / layout.block_size), 1)
    return np.flatnonzero((cells % every == 0).all(axis=1) & (np.hypot(x, y) < 850))


def _lognormal(score: Array) -> Array:
    return np.exp(0.5 * score - 0.5**2 / 2)


def _properties(scores: dict[str, Array], grade_factor: Array, radius: Floats, depth: Floats) -> dict[str, Any]:
    zone = np.digitize(depth + 22 * scores["weathering"], _ZONE_BASES)
    is_waste = (radius + 0.16 * scores["envelope"] > 1) | (depth + 10 * scores["weathering"] < 25)
    rock = np.where(is_waste, _ROCKS.index("waste"), zone).astype(np.int8)
    trend = 0.2 + 0.55 * np.exp(-((radius / 0.6) ** 2))
    numbers = {
        "cu": trend * _ENRICHMENT[rock] * grade_factor,
        "density": _DENSITY[rock] + 0.06 * scores["density"],
        "recovery": np.clip(_RECOVERY[rock] + 0.012 * scores["recovery"], 0.82, 0.90),
        "hardness": _HARDNESS[rock] * np.exp(0.12 * scores["hardness"]),
    }
    rounded = {name: values.round(3).astype(np.float32) for name, values in numbers.items()}
    return {"rock": pa.DictionaryArray.from_arrays(rock, _ROCKS), **rounded}

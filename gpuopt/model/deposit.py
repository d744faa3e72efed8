"""One mine's blocks: where they are, what they hold and which material they are."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpuopt.arrays import Array, Floats, Ints
from gpuopt.blocks.geometry import Geometry, geometry_columns, read_geometry
from gpuopt.blocks.grid import describe, scattered
from gpuopt.blocks.precedence import Precedence, read_precedence
from gpuopt.blocks.slopes import slope_precedence
from gpuopt.blocks.sources import Source
from gpuopt.blocks.synthetic import file_name, synthetic_blocks
from gpuopt.blocks.timing import Timing, read_timing
from gpuopt.errors import GpuoptError, suggest
from gpuopt.machine import memory_bytes
from gpuopt.model.realization import Realization
from gpuopt.study.calendar import Calendar
from gpuopt.study.checks import block_terms, fields_in_use
from gpuopt.study.expressions import Name, Term, text_tests
from gpuopt.study.load import Study
from gpuopt.study.schema import Material, Mine, Slope, Spec
from gpuopt.tables.table import Table

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Deposit:
    """N blocks in grid order, R realizations and A attributes."""

    name: str
    geometry: Geometry
    bench: Ints  # (N,) never lower for a needed block than for the one that needs it
    precedence: Precedence
    timing: Timing
    amounts: Floats  # (R, A, N)
    material: Ints  # (R, N)
    features: dict[int, Array]  # material with several clusters: (its blocks by realization, its cluster_on)

    @property
    def rows(self) -> Ints:
        """(N,) each block's data row in the file, from 0; of a merged block, the first."""
        return self.geometry.rows

    @property
    def centroids(self) -> Floats:
        return self.geometry.centroids[self.rows]

    def describe(self, block: int) -> str:
        return f"block {self.rows[block]} of {self.name} at {describe(self.geometry.centroids[self.rows[block]])}"


def read_deposit(study: Study, name: str) -> Deposit:
    spec, mine, used = study.spec, study.spec.mines[name], fields_in_use(study.spec)
    main = Source(block_file(study, mine), mine, mine, used, geometry_columns(mine))
    first = main.records(0)
    geometry, parents = read_geometry(mine, first)
    shape = mine.realizations, len(spec.attributes), len(geometry.rows)
    if (needed := 8 * np.prod(shape, dtype=float)) > memory_bytes() / 2:
        raise GpuoptError(
            f"{first.table.path}: {shape[2]:,} blocks, {shape[0]} realizations and {shape[1]} attributes take "
            f"{needed / 1e9:.3g} GB, over half of the memory. Use 'reblock', or fewer realizations."
        )
    bench, precedence = _slopes(study, mine, geometry, first.table)
    timing = read_timing(mine, first.table, geometry.block_of_row, precedence, spec.periods)
    sources = [main, *(Source(study.folder / each.blocks, each, mine, used, []) for each in mine.join)]
    if mine.realizations > 1 and not any(source.varies for source in sources):
        _log.warning("mines.%s: nothing differs between its realizations. Put {s} in a column or a file's name.", name)

    amounts, material = np.empty(shape), np.empty((shape[0], shape[2]), dtype=np.int16)
    clustered = {index: each for index, each in enumerate(spec.materials.values()) if each.cluster_count > 1}
    features: dict[int, list[Array]] = {index: [] for index in clustered}
    labels: dict[str, set[str]] = {}
    constants = {constant: values.flat[1] for constant, values in Calendar(spec).constants.items()}
    for number in range(mine.realizations):
        files = [source.lined_up(number, first.centroids, parents, source is not main) for source in sources]
        blocks = Realization(spec, mine, constants, geometry, files, number + 1)
        amounts[number], material[number] = blocks.amounts, blocks.materials()
        for field, seen in blocks.labels.items():
            labels.setdefault(field, set()).update(seen)
        for index, each in clustered.items():
            members, key = (
                np.flatnonzero(material[number] == index),
                f"materials.{list(spec.materials)[index]}.cluster_on",
            )
            features[index].append(
                np.column_stack([blocks.evaluate(key, t, members) for t in cluster_terms(spec, each)])
            )
    _warn_of_unseen_text(spec, first.table.path, labels)
    stacked = {index: np.concatenate(parts) for index, parts in features.items()}
    return Deposit(name, geometry, bench, precedence, timing, amounts, material, stacked)


def cluster_terms(spec: Spec, material: Material) -> list[Term]:
    return [formula.term for formula in material.cluster_on or ()] or [Name(name) for name in spec.attributes]


def block_file(study: Study, mine: Mine) -> Path:
    path = study.folder / (mine.blocks or "")
    # A stored run names the generated file, and must still open after the cache is cleared or on another machine.
    if mine.synthetic and (not mine.blocks or (path.name == file_name(mine.synthetic) and not path.exists())):
        return synthetic_blocks(mine.synthetic)
    return path


def _slopes(study: Study, mine: Mine, geometry: Geometry, table: Table) -> tuple[Ints, Precedence]:
    if grid := geometry.grid:
        reach = study.spec.mining_width.blocks - 1 if study.spec.mining_width else 1
        bench, lattice = grid.cells[:, 0], grid.lattice(np.array([1, reach, reach]))
        if mine.slope:
            rate = mine.sinking_rate if mine.sinking_rate and mine.sinking_rate < grid.shape[0] else 0
            # The slopes must order the blocks of the sinking rate too, even where they look up fewer benches.
            precedence = slope_precedence(grid, mine.slope, _zones(mine.slope, geometry, table), (rate, reach, reach))
            step = rate * int(precedence.lattice.strides[0])
            pattern = np.append(precedence.pattern, step) if rate > mine.slope.benches else precedence.pattern
            return bench, replace(precedence, pattern=pattern, sink_step=step)
    else:
        bench, lattice = np.unique(geometry.centroids[:, 2], return_inverse=True)[1], scattered(len(geometry.rows))
    precedence = read_precedence(study.folder / str(mine.precedence), geometry.rows, lattice)
    # Cones are spread over periods by bench, which is sound only if no arc leads down.
    if (bench[precedence.upper] < bench[precedence.lower]).any():
        bench = np.zeros_like(bench)
    return bench, precedence


def _zones(slope: Slope, geometry: Geometry, table: Table) -> Ints | None:
    """Each block's place in `slope.walls`. A merged block has that of its first row, and a filled one is in none."""
    if not slope.zone:
        return None
    text = table.text(slope.zone, blank="")
    for name in slope.zones:
        if name not in text.labels:
            raise GpuoptError(f"{table.path}: no block is in the slope zone '{name}'. {suggest(name, text.labels)}")
    place = np.array([list(slope.zones).index(label) + 1 if label in slope.zones else 0 for label in text.labels])
    return np.pad(place[text.codes], (0, len(geometry.block_of_row) - table.rows))[geometry.rows]


def _warn_of_unseen_text(spec: Spec, path: Path, labels: dict[str, set[str]]) -> None:
    for test in dict.fromkeys(test for _, term, _ in block_terms(spec) for test in text_tests(term)):
        if test.text not in labels[test.field]:
            cure = suggest(test.text, sorted(labels[test.field]))
            _log.warning("%s: no block has %s == '%s'. %s", path, test.field, test.text, cure)

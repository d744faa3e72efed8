"""One mine's blocks: where they are, what they hold and which material they are."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.blocks.centre_lines import CentreLine, read_given_lines
from gpuopt.blocks.classes import Classes, read_classes
from gpuopt.blocks.geometry import Geometry, geometry_columns, read_geometry
from gpuopt.blocks.grid import Grid, describe, scattered
from gpuopt.blocks.phases import WorkedCells, read_phases
from gpuopt.blocks.precedence import Precedence, read_precedence
from gpuopt.blocks.slopes import slope_precedence
from gpuopt.blocks.sources import Records, Source
from gpuopt.blocks.squares import Square, square_of
from gpuopt.blocks.synthetic import file_name, synthetic_blocks
from gpuopt.blocks.timing import Timing, read_timing
from gpuopt.blocks.zones import read_zones
from gpuopt.expressions.terms import Name, Term
from gpuopt.formats.table import TextColumn
from gpuopt.loading.study import Study
from gpuopt.problem.dilution import as_dug
from gpuopt.problem.fields import Fields, mean_fields, read_fields
from gpuopt.problem.haulage import Haulage, least_hauls
from gpuopt.problem.realization import Realization
from gpuopt.study.calendar import Calendar
from gpuopt.study.checks import codes_in_use, fields_in_use, number_tests
from gpuopt.study.cost_lines import as_seen_by
from gpuopt.study.haulage import default_features, hauled_attributes, hauls_of, with_unit_hauls
from gpuopt.study.ore import ore_materials
from gpuopt.study.schema import Material, Mine, Pushbacks, Ramp, Slope, Spec
from gpuopt.support.arrays import Array, Floats, Ints
from gpuopt.support.errors import GpuoptError
from gpuopt.support.machine import memory_bytes, spare_bytes
from gpuopt.support.warnings import warn

_MOST_DOUBLE_BYTES = 1e9  # of a mine's amounts; more are kept to seven digits, unless a limit is hard
_NO_LIMIT = 10**9  # of benches a year
_MOST_CODES = 100  # that are noted of a field of numbers


@dataclass(frozen=True)
class Deposit:
    """One mine's N blocks in grid order, in R realizations, with A attributes."""

    name: str
    geometry: Geometry
    bench: Ints  # (N,) never lower for a needed block than for the one that needs it
    precedence: Precedence
    timing: Timing
    amounts: Floats  # (R, A, N) in single precision if the mine is large; sum them in double
    material: Ints  # (R, N)
    features: dict[int, Array]  # by material with several clusters: a row of its cluster_on values for each block
    numbers: list[int]  # (R,) the realizations' numbers, from 1; 0 for an estimate
    classes: Classes
    calendar: Calendar
    ids: TextColumn | None  # the planner's own, by row of the file
    worked: WorkedCells
    pushbacks: Pushbacks | None = None
    phases: Ints | None = None  # (N,) the planner's own pushbacks
    slope: Slope | None = None  # with any column of angles as zones
    zone: Ints | None = None  # (N,) each block's place in `slope.walls`
    air_blocks: int = 0  # that 'missing' makes air in every realization
    codes: dict[str, set[Any]] = field(default_factory=dict)  # seen in each field that the study tests
    centre_lines: tuple[CentreLine, ...] = ()  # the planner's own
    haulage: Haulage | None = None  # where `amounts` follow the ramps; as read, they are those of the least hauls

    @property
    def constraints(self) -> Pushbacks:
        """Only for a mine with pushbacks."""
        assert self.pushbacks
        return self.pushbacks

    @property
    def has_ramps(self) -> bool:
        return bool(self.pushbacks and self.pushbacks.ramp)

    @property
    def ramp(self) -> Ramp:
        """Only for a mine with ramps."""
        assert self.constraints.ramp
        return self.constraints.ramp

    @property
    def has_cut_and_fill(self) -> bool:
        """Whether its pushbacks are the planner's own, and ramps may change them."""
        return self.phases is not None and self.has_ramps and not self.ramp.keep_phases

    @property
    def has_fixed_design(self) -> bool:
        """Whether its pushbacks are the planner's own, and no ramp may change them."""
        return self.phases is not None and not self.has_cut_and_fill

    @cached_property
    def most_benches(self) -> Ints:
        """(T,): on which one pushback may be mined."""
        return self.calendar.whole_per_period(self.constraints.benches_per_period or _NO_LIMIT)

    @property
    def grid(self) -> Grid:
        """Only for a mine with a block size."""
        assert self.geometry.grid
        return self.geometry.grid

    @property
    def square(self) -> Square:
        """The cells that the pushbacks' width takes."""
        return square_of(self.grid, self.constraints.width)

    @property
    def mean_amounts(self) -> Floats:
        """(A, N): over the realizations."""
        return np.asarray(self.amounts.mean(axis=0, dtype=np.float64))

    def floor(self, level: Any) -> Any:
        """The elevation of the floor of a bench, or of each of several."""
        return self.grid.corner[2] + level * self.grid.size[2]

    @property
    def rows(self) -> Ints:
        """(N,) each block's data row in the file, from 0; of a merged block, the first."""
        return self.geometry.rows

    @property
    def centroids(self) -> Floats:
        return self.geometry.centroids[self.rows]

    def describe(self, block: int) -> str:
        return f"block {self.rows[block]} of {self.name} at {describe(self.geometry.centroids[self.rows[block]])}"


class DepositReader:
    """Opens a mine's files once, for any of its realizations or its estimate."""

    def __init__(self, study: Study, name: str, threads: int) -> None:
        self._study, self._name, self._threads = study, name, threads
        self._spec, self._mine = spec, mine = as_seen_by(study.spec, name), study.spec.mines[name]
        wanted, used = [n - 1 for n in mine.optimized_numbers + mine.held_out_numbers], fields_in_use(spec)
        main = Source(block_file(study, mine), mine, mine, used, geometry_columns(mine), wanted)
        self._first = first = main.records(wanted[0])
        slope, zones = read_zones(mine.slope, first.table) if mine.slope else (None, None)
        self._mine = mine = mine.model_copy(update={"slope": slope})
        self._geometry, self._parents = read_geometry(study, name, mine, first)
        blocks, attributes = len(self._geometry.rows), len(spec.attributes) + 3 * len(hauled_attributes(spec))
        is_large = 8.0 * blocks * len(wanted) * attributes > _MOST_DOUBLE_BYTES
        self._dtype = np.dtype(np.float32 if is_large and not study.model.has_hard_limits else np.float64)
        if (needed := self._dtype.itemsize * blocks * len(wanted) * attributes) > min(
            memory_bytes() / 2, spare_bytes() / 1.5
        ):
            raise GpuoptError(
                f"{first.table.path}: {blocks:,} blocks, {len(wanted)} realizations and {attributes} attributes take "
                f"{needed / 1e9:.3g} GB, too much of the {memory_bytes() / 1e9:.3g} GB of memory that this process may "
                "use. Use 'reblock', or fewer realizations."
            )
        self._zone = _zones(zones, self._geometry)
        self._bench, self._precedence = _slopes(study, mine, self._geometry, self._zone)
        self._timing = read_timing(spec, mine, first.table, self._geometry.block_of_rock, self._precedence)
        self._phases, self._worked = read_phases(study, name, first.table, self._geometry, self._precedence)
        self._centre_lines = read_given_lines(study, name)
        self._classes = read_classes(f"mines.{name}.resource_class", mine.resource_class, first.table, self._geometry)
        self._ids = first.table.text(mine.id, blank="") if mine.id else None
        self._sources = [main, *(Source(study.path(j.blocks), j, mine, used, [], wanted) for j in mine.join)]
        if len(wanted) > 1 and not any(source.varies for source in self._sources):
            warn(f"mines.{name}: nothing differs between its realizations. Put {{s}} in a column or a file's name.")
        if "realizations" not in mine.model_fields_set and (
            more := max(source.unread_realizations() for source in self._sources)
        ):
            warn(
                f"mines.{name}: it has no 'realizations', so the plan is made on one, and {first.table.path} has "
                f"{more:,} more. Write 'realizations: {more + 1}', or 1 if that is meant."
            )
        self._constants = {constant: values.flat[1] for constant, values in study.model.calendar.constants.items()}
        self._tests, self._codes = number_tests(spec), dict[str, set[Any]]()
        self._warnings: dict[int, dict[tuple[str, str], str]] = {}  # by realization

    def realizations(self, numbers: list[int]) -> Deposit:
        """The deposit in these realizations, counted from 1."""
        return self._deposit(numbers, (partial(self._fields, number, self._files(number)) for number in numbers))

    def estimate(self) -> Deposit:
        """The deposit as one model: the study's estimated fields, and for the others the mean of the realizations that
        are optimized on."""
        mine, codes = self._mine, codes_in_use(self._spec)
        fields = mean_fields((self._fields(number, self._files(number)) for number in mine.optimized_numbers), codes)
        if mine.estimate:
            own = mine.estimate if mine.estimate.blocks else mine.model_copy(update={"fields": mine.estimate.fields})
            path = self._study.path(mine.estimate.blocks) if mine.estimate.blocks else block_file(self._study, mine)
            source = Source(path, own, mine, fields_in_use(self._spec), [], [0])
            given = self._fields(0, [source.lined_up(0, self._first.centroids, self._parents, may_hold_more=True)])
            fields = replace(given, values=fields.values | given.values, is_air=given.is_air | fields.is_air)
        return self._deposit([0], iter([lambda: fields]))

    def warn_of_odd_values(self) -> None:
        """Warn of what was odd in the fields that were read: once for each kind, in the first realization with it."""
        first = dict(
            warning for _, warnings in sorted(self._warnings.items(), reverse=True) for warning in warnings.items()
        )
        for _, warning in sorted(first.items()):
            warn(warning)

    def _files(self, number: int) -> list[Records]:
        centroids, main = self._first.centroids, self._sources[0]
        return [each.lined_up(number - 1, centroids, self._parents, each is not main) for each in self._sources]

    def _fields(self, number: int, files: list[Records]) -> Fields:
        name = f"realization {number}" if number else "the estimate"
        fields = read_fields(self._spec, self._mine, files, len(self._geometry.block_of_row), name)
        self._warnings[number] = fields.warnings
        for name, values in fields.values.items():
            seen = self._codes.setdefault(name, set())
            if isinstance(values, TextColumn):
                seen.update(values.labels)
            elif any(tested == name and code not in seen for tested, code in self._tests):
                seen.update(np.unique(values)[:_MOST_CODES].tolist())
                seen.update(code for tested, code in self._tests if tested == name and code in values)
        return fields

    def _deposit(self, numbers: list[int], readings: Iterator[Callable[[], Fields]]) -> Deposit:
        spec, geometry = self._spec, self._geometry
        amounts = np.empty((len(numbers), len(spec.attributes), len(geometry.rows)), self._dtype)
        material = np.empty((len(numbers), len(geometry.rows)), dtype=np.int16)
        clustered = [(k, name, each) for k, (name, each) in enumerate(spec.materials.items()) if each.cluster_count > 1]

        mine, has_rock = self._mine, list[Any]()
        is_barred, is_ore = self._classes.is_barred[self._classes.of_block], np.array(ore_materials(spec))

        hauled = [list(spec.attributes).index(name) for name in hauled_attributes(spec) if hauls_of(spec, mine)]
        terms = np.empty((3, len(numbers), len(hauled), len(geometry.rows)), self._dtype)
        extended = with_unit_hauls(spec, mine) if hauled else spec

        def work(place: int, read: Callable[[], Fields]) -> list[Array]:
            blocks = Realization(extended, self._constants, geometry, fields := read())
            has_rock.append(geometry.total(np.where(fields.is_air, 0.0, 1.0)) > 0 if fields.is_air.any() else np.True_)
            own, material[place] = blocks.amounts, blocks.materials(is_barred, is_ore)
            if mine.dilution or mine.ore_loss:
                own = np.where(
                    is_ore[material[place]], as_dug(extended, mine, self._constants, geometry, fields, own), own
                )
            amounts[place], terms[0, place] = own[: len(spec.attributes)], own[hauled]
            terms[1:, place] = own[len(spec.attributes) :].reshape(terms[1:, place].shape) - own[hauled]
            features = []
            for index, name, each in clustered:
                key, members = f"materials.{name}.cluster_on", np.flatnonzero(material[place] == index)
                features.append(np.column_stack([blocks.evaluate(key, t, members) for t in cluster_terms(spec, each)]))
            return features

        found: list[list[Array]] = []
        with ThreadPoolExecutor(self._threads) as pool:
            while batch := list(islice(readings, self._threads)):  # each may hold a whole file
                found += pool.map(work, count(len(found)), batch)
        stacked = {index: np.concatenate([each[at] for each in found]) for at, (index, *_) in enumerate(clustered)}
        layout = self._name, geometry, self._bench, self._precedence, self._timing
        air = int((~reduce(np.logical_or, has_rock)).sum())
        constraints = self._mine.pushbacks, self._phases, self._mine.slope, self._zone
        by_study = self._classes, self._study.model.calendar, self._ids, self._worked
        if haulage := Haulage(hauled, terms) if hauled else None:
            assert mine.ramp
            amounts[:, hauled] = haulage.amounts(least_hauls(geometry, mine.ramp))
        found_out = air, self._codes, self._centre_lines, haulage
        return Deposit(*layout, amounts, material, stacked, numbers, *by_study, *constraints, *found_out)


def cluster_terms(spec: Spec, material: Material) -> list[Term]:
    """What a material's blocks are grouped by."""
    return [formula.term for formula in material.cluster_on or ()] or [Name(name) for name in default_features(spec)]


def block_file(study: Study, mine: Mine) -> Path:
    """The path of a mine's blocks. A synthetic deposit is generated if it is missing."""
    path = study.path(mine.blocks or "")
    # A stored run names the generated file, and must still open after the cache is cleared or on another machine.
    if mine.synthetic and (not mine.blocks or (path.name == file_name(mine.synthetic) and not path.exists())):
        return synthetic_blocks(mine.synthetic)
    return path


def _slopes(study: Study, mine: Mine, geometry: Geometry, zones: Ints | None) -> tuple[Ints, Precedence]:
    if grid := geometry.grid:
        reach = study.spec.mining_width.blocks - 1 if study.spec.mining_width else 1
        bench, lattice = grid.cells[:, 0], grid.lattice(np.array([1, reach, reach]))
        if not mine.precedence:
            # With no slope, the planner's phases have their own walls.
            slope = mine.slope or Slope(angle=90, benches=int(grid.shape[0]))
            rates = study.model.calendar.whole_per_period(mine.sinking_rate) if mine.sinking_rate else np.zeros(0, int)
            rates *= rates < grid.shape[0]
            # The slopes must order the blocks of the sinking rate too, even where they look up fewer benches.
            precedence = slope_precedence(grid, slope, zones, (int(rates.max(initial=0)), reach, reach))
            steps = rates * int(precedence.lattice.strides[0])
            pattern = np.append(precedence.pattern, np.unique(steps[rates > slope.benches]))
            return bench, replace(precedence, pattern=pattern, sink_steps=tuple(steps.tolist()) * bool(steps.any()))
    else:
        bench, lattice = np.unique(geometry.centroids[:, 2], return_inverse=True)[1], scattered(len(geometry.rows))
    precedence = read_precedence(path := study.path(str(mine.precedence)), geometry.block_of_row, lattice)
    if mine.pushbacks and (bench[precedence.upper] <= bench[precedence.lower]).any():
        raise GpuoptError(
            f"{path}: a block needs another that is no higher, which cannot go with "
            "'pushbacks'. Use 'slope' in place of 'precedence'."
        )
    # Cones are spread over periods by bench, which is sound only if no arc leads down.
    if (bench[precedence.upper] < bench[precedence.lower]).any():
        bench = np.zeros_like(bench)
    return bench, precedence


def _zones(zone_of_row: Ints | None, geometry: Geometry) -> Ints | None:
    """Each block's place in `slope.walls`. A merged block has that of its first row, and a filled one is in no zone."""
    if zone_of_row is None:
        return None
    return np.pad(zone_of_row, (0, len(geometry.block_of_row) - len(zone_of_row)))[geometry.rows]

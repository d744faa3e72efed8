"""A study with its blocks read: all that a plan is valued against."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpuopt.blocks.timing import Timing
from gpuopt.loading.study import Study, planned_model
from gpuopt.model.model import Model
from gpuopt.model.network import Network
from gpuopt.problem.clusters import Centres, Clustering, KMeansFit, cluster_deposit, fit_on_cpu, join_clusters
from gpuopt.problem.departure import Departure
from gpuopt.problem.deposit import Deposit, DepositReader
from gpuopt.problem.reading_key import reading_key
from gpuopt.problem.scenarios import choose_scenarios, held_out_scenarios
from gpuopt.study.calendar import Calendar
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.machine import usable_cores
from gpuopt.support.shared_work import UNSHARED, SharedWork

_MOST_READING_THREADS = 4  # each holds a realization


@dataclass(frozen=True)
class Problem:
    """A study's arrays: T periods, S scenarios, and N blocks numbered one mine after the other."""

    study: Study
    model: Model  # the study's, or that of its deterministic design
    deposits: list[Deposit]
    realization: Ints  # (mines, S) each mine's realization in each scenario, from 0
    path: Ints  # (S,) the uncertain constants' path in each scenario, from 0
    held_out: "Problem | None" = None  # the same blocks, in the realizations that a plan is only tested on
    departure: Departure | None = None  # storage/read_departure.py gives it, where the study has one
    hauled_in: object = None  # the design whose hauls its amounts have; see pushbacks/ramps/hauls.py
    shared: SharedWork = UNSHARED  # with the other plans of its batch

    @property
    def spec(self) -> Spec:
        return self.model.spec

    @property
    def calendar(self) -> Calendar:
        return self.model.calendar

    @property
    def network(self) -> Network:
        return self.model.network

    @cached_property
    def first_block(self) -> Ints:
        """(mines + 1,)"""
        return np.cumsum([0] + [len(deposit.rows) for deposit in self.deposits])

    @property
    def periods(self) -> int:
        return self.spec.periods

    @property
    def scenarios(self) -> int:
        return self.realization.shape[1]

    @property
    def blocks(self) -> int:
        return int(self.first_block[-1])

    @property
    def amounts(self) -> list[Floats]:
        """Each mine's. Problems that hold the very same arrays have the same blocks, materials and slopes."""
        return [deposit.amounts for deposit in self.deposits]

    @cached_property
    def timing(self) -> Timing:
        earliest, latest = zip(*((each.timing.earliest, each.timing.latest) for each in self.deposits), strict=True)
        return Timing(np.concatenate(earliest), np.concatenate(latest))

    @cached_property
    def tonnage(self) -> Floats:
        """(N,): each block's mean over the realizations."""
        place = list(self.spec.attributes).index(self.spec.tonnage)
        return np.concatenate([each.amounts[:, place].mean(axis=0, dtype=np.float64) for each in self.deposits])

    def made_minable(self, period: Ints) -> Ints:
        """The schedule with each block held within its earliest and latest period, and then put off as far as slopes
        and sinking rates demand."""
        period = np.clip(period, self.timing.earliest, self.timing.latest)
        for _, deposit, blocks in self.mines():
            deposit.precedence.delay_to_fit(period[blocks], self.periods)
        return period

    def mines(self) -> Iterator[tuple[int, Deposit, slice]]:
        """Each mine's number, its deposit and its blocks."""
        for index, deposit in enumerate(self.deposits):
            yield index, deposit, slice(self.first_block[index], self.first_block[index + 1])

    def mines_with_pushbacks(self) -> Iterator[tuple[int, Deposit, slice]]:
        """Those of `mines` that have pushbacks."""
        return (each for each in self.mines() if each[1].pushbacks)

    def mines_to_design(self) -> Iterator[tuple[int, Deposit, slice]]:
        """Those of `mines_with_pushbacks` whose pushbacks are not the planner's own."""
        return (each for each in self.mines_with_pushbacks() if each[1].phases is None)

    def mines_with_ramps(self) -> Iterator[tuple[int, Deposit, slice]]:
        return (each for each in self.mines() if each[1].has_ramps)

    def scenarios_by_realization(self, mine: int) -> Ints:
        """(R,): how many scenarios have each of a mine's realizations."""
        return np.bincount(self.realization[mine], minlength=len(self.deposits[mine].numbers))

    def clusterings(self, fit: KMeansFit = fit_on_cpu) -> list[Clustering]:
        """Each mine's clusters."""
        found = self.shared.once(
            "k-means", self.amounts, lambda: [cluster_deposit(self.spec, each, fit) for each in self.deposits]
        )
        return self.joined([each.centres for each in found], found)

    def joined(
        self, centres: list[dict[int, Centres]], known: list[Clustering] | None = None, threads: int = 1
    ) -> list[Clustering]:
        """Each mine's blocks in the clusters around these centres, which may be `known` already. The plans of a batch
        get the very same objects."""
        key = [(m, k, c.centres.tobytes(), c.scale.tobytes()) for m, own in enumerate(centres) for k, c in own.items()]
        return self.shared.once(
            ("clusters", *sorted(key)),
            self.amounts,
            lambda: known or [join_clusters(*each, threads) for each in zip(self.deposits, centres, strict=True)],
        )

    def membership(self, mine: int, clustering: Clustering) -> Ints:
        """(R, N) positions in `network.clusters`; theta in the paper."""
        first_cluster, material = self.network.first_cluster[mine].astype(np.int16), self.deposits[mine].material
        return self.shared.once(
            ("membership", mine),
            (material, clustering),
            lambda: first_cluster[material] + clustering.cluster,
        )

    def describe(self, block: int) -> str:
        mine = int(np.searchsorted(self.first_block, block, side="right")) - 1
        return self.deposits[mine].describe(block - self.first_block[mine])


def build_problem(study: Study, threads: int | None = None, shared: SharedWork = UNSHARED) -> Problem:
    """Read the study's blocks, in the realizations that it optimizes on and in those that it holds out."""
    is_deterministic = study.spec.design == "deterministic"
    model, mines = planned_model(study), study.spec.mines.values()
    spec = model.spec
    scenarios = choose_scenarios(study, [*(1 if is_deterministic else m.realizations for m in mines), spec.paths])
    planned, tested = (
        [replace(each, calendar=study.model.calendar, pushbacks=study.spec.mines[each.name].pushbacks) for each in read]
        for read in shared.once(reading_key(study), (), lambda: _deposits(study, spec, threads))
    )
    problem = Problem(study, model, planned, scenarios[:-1], scenarios[-1], shared=shared)
    if not tested:
        return problem
    unseen = held_out_scenarios([*(len(deposit.numbers) for deposit in tested), study.spec.paths])
    return replace(problem, held_out=Problem(study, study.model, tested, unseen[:-1], unseen[-1], shared=shared))


def with_blocks_of(study: Study, deposit: Deposit) -> Problem:
    """A study of one mine whose blocks have been read already, for other periods, limits and pushbacks to design.
    None of its blocks may have a date, and none of its realizations be held out."""
    (mine,), blocks = study.spec.mines.values(), len(deposit.rows)
    timing = Timing(np.zeros(blocks, dtype=np.int64), np.full(blocks, study.spec.periods))
    deposit = replace(deposit, calendar=study.model.calendar, pushbacks=mine.pushbacks, timing=timing)
    scenarios = choose_scenarios(study, [mine.realizations, study.spec.paths])
    return Problem(study, study.model, [deposit], scenarios[:-1], scenarios[-1])


def _deposits(study: Study, spec: Spec, threads: int | None) -> tuple[list[Deposit], list[Deposit]]:
    """Those that are planned on, and any that test the plan. `spec` is that of the planned model."""
    is_deterministic = study.spec.design == "deterministic"
    is_tested = any(mine.held_out for mine in study.spec.mines.values())
    planned, tested = [], []
    for name, mine in spec.mines.items():
        reader = DepositReader(study, name, min(threads or usable_cores(), _MOST_READING_THREADS))
        planned.append(reader.estimate() if is_deterministic else reader.realizations(mine.optimized_numbers))
        if is_tested and (mine.held_out or is_deterministic):
            tested.append(reader.realizations(mine.held_out_numbers or mine.optimized_numbers))
        elif is_tested:
            tested.append(planned[-1])
        reader.warn_of_odd_values()
    return planned, tested

"""Parcels on their best paths at given multipliers, by kernels/routing.cpp.

Multipliers are (S, T, L): money per unit of a limit's excess. The initial stocks count as further blocks, after the
problem's own, that start in period 0.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured

from gpuopt.arrays import Array, Bools, Floats, Ints
from gpuopt.backend.native import Binding, Function, Library, Struct
from gpuopt.bound.linear_model import LinearModel
from gpuopt.bound.paths import STEP, Paths, build_paths, legs_from
from gpuopt.model.problem import Problem

_LOAD = Struct("Load", period="int", group="int", weight="double")
# The loads of one block, which share its paths.
_RUN = Struct("Run", block="int", first_period="int", first_load="int", end_load="int")
_PARCELS_PER_THREAD = 20_000  # fewer are done before a thread has woken


@cache
def _library(amounts: np.dtype[Any]) -> Library:
    """Its struct is one source of parcels at one set of multipliers. PADDED is the number of outputs, rounded up to a
    power of two."""
    element = "float" if amounts == np.float32 else "double"
    routing = Struct(
        "Routing",
        amounts=f"const {element}[realizations, ATTRIBUTES, blocks]",
        material="const short[realizations, blocks]",
        realization="const int[scenarios]",
        price_path="const int[scenarios]",
        weight="const double[scenarios]",
        steps="const Step[step_count]",
        first_step="const int[materials]",
        last_step="const int[materials, periods]",
        entry="const int[materials, periods]",
        effects="const double[price_paths, effect_count, ATTRIBUTES, PADDED]",
        effect_period="const int[effect_count]",
        worth="const double[scenarios, effect_count, ATTRIBUTES]",  # an effect's cash, less its priced excesses
        prices="const double[scenarios, periods, PADDED]",
        blocks="int",
        materials="int",
        periods="int",
        scenarios="int",
        effect_count="int",
        nodes="int",
    )
    return Library(
        "routing.cpp",
        routing,
        [STEP, _LOAD, _RUN],
        [
            Function("value_blocks", first="int", last="int", values=f"{element}[periods, blocks]"),
            Function(
                "route_loads",
                runs="const Run[count]",
                count="int",
                loads="const Load[load_count]",
                by_scenario="bool",
                first_scenario="int",
                last_scenario="int",
                plain_sums="double[groups, periods, PADDED]",
                priced_sums="double[groups, periods, PADDED]",
            ),
        ],
    )


class Loads(NamedTuple):
    """Blocks, or multiples of them, each mined in a period and counted in a group."""

    block: Ints
    period: Ints
    group: Ints
    weight: Floats


@dataclass(frozen=True)
class _Source:
    """A mine, or the initial stocks."""

    first_block: int
    amounts: Floats  # (R, A, N)
    material: Ints  # (R, N)
    realization: Ints  # (S,)
    paths: Paths


@dataclass(frozen=True)
class Batch:
    """Loads made ready to be routed, perhaps many times."""

    runs: list[tuple[_Source, Array]]  # of _RUN
    loads: Array  # of _LOAD
    groups: int | None


def compile_routing(problem: Problem) -> None:
    """Compile the kernel now, if the cache lacks it, and not on its first use."""
    for amounts in {np.dtype(np.float64), *(deposit.amounts.dtype for deposit in problem.deposits)}:
        _library(amounts).compiled(**_constants(len(problem.spec.attributes), len(problem.calendar.limits) + 1))


def _constants(attributes: int, outputs: int) -> dict[str, int]:
    return {"ATTRIBUTES": attributes, "PADDED": 1 << (outputs - 1).bit_length()}


class Router:
    """Routes parcels on several threads. Use it in a `with` statement, which ends them."""

    def __init__(self, problem: Problem, model: LinearModel, threads: int) -> None:
        spec, self.threads, self._scenarios = problem.spec, threads, problem.scenarios
        self._problem, self._model = problem, model
        self._periods, _, _, attributes, self._outputs = model.effects.shape
        self._constants = _constants(attributes, self._outputs)
        self._padded = self._constants["PADDED"]
        self.weights = np.ones(self._scenarios)  # of the scenarios in every mean and sum; their own mean is 1
        self._pool = ThreadPoolExecutor(threads)
        self._sources = []
        for mine, deposit, blocks in problem.mines():
            starts = [legs_from(model.legs, [(deposit.name, to) for to in m.to]) for m in spec.materials.values()]
            realization = problem.realization[mine].astype(np.int32)
            paths, amounts = build_paths(model, starts), model.with_columns(deposit.amounts)
            self._sources.append(_Source(blocks.start, amounts, deposit.material, realization, paths))
        stocks = {name: location.initial for name, location in spec.locations.items() if location.initial}
        self._stocks = np.arange(len(stocks)) + problem.blocks
        if stocks:
            amounts = np.array([[[stock.get(name, 0.0) for stock in stocks.values()] for name in spec.attributes]])
            paths = build_paths(model, [legs_from(model.legs, [(pile,)]) for pile in stocks])
            kinds, only = np.arange(len(stocks), dtype=np.int16)[None], np.zeros(self._scenarios, dtype=np.int32)
            self._sources.append(_Source(problem.blocks, model.with_columns(amounts), kinds, only, paths))
        self.has_choices = not all(source.paths.steps["is_first"].all() for source in self._sources)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def amounts_of(self, mine: int) -> Floats:
        """(R, columns, N): the attributes, and whatever the model adds."""
        return self._sources[mine].amounts

    def block_values(self, multipliers: Floats) -> list[Floats]:
        """For each mine, and last for any initial stocks, (T, N): the mean value of the best paths, in the precision
        of the amounts."""
        return [self._block_values(source, multipliers) for source in self._sources]

    def values_by(self, route: int, amounts: Floats, counts: Bools | None, multipliers: Floats) -> Floats:
        """(T, n): the mean value of n lots of rock, (R, A, n), if they must leave their mine along this route. A lot
        is worth 0 in the realizations in which `counts`, (R, n), is false.

        Rock must leave any stockpile again: a pile that served as a nearer dump would spoil the ore in it.
        """
        mine, destination = self._problem.network.routes[route]
        kinds = np.ones_like(amounts[:, 0], dtype=np.int16) if counts is None else counts.astype(np.int16)
        paths = build_paths(self._model, [[], legs_from(self._model.legs, [(mine, destination)])], empties_piles=True)
        source = self._sources[list(self._problem.spec.mines).index(mine)]
        return self._block_values(replace(source, amounts=amounts, material=kinds, paths=paths), multipliers)

    def batch(self, loads: Loads, groups: int | None, is_reused: bool = False) -> Batch:
        """Sort loads for routing. Any initial stock joins the last of the `groups`; with None, the outputs are summed
        by scenario instead. A batch that `is_reused` gets a compact copy of its blocks."""
        stocks = self._stocks, 0 * self._stocks, 0 * self._stocks + (groups or 1) - 1, np.ones(len(self._stocks))
        loads = Loads._make(np.concatenate(pair) for pair in zip(loads, stocks, strict=True))
        table = np.empty(len(loads.block), _LOAD.dtype)
        table["period"], table["group"], table["weight"] = loads[1:]
        first = np.flatnonzero(np.diff(loads.block, prepend=-1))
        ends = np.append(first[1:], len(table))[: len(first)]
        runs = np.column_stack([loads.block[first], np.minimum.reduceat(loads.period, first), first, ends])
        runs = runs[np.lexsort(runs.T[:2])].astype(np.int32)
        by_source = []
        for source in self._sources:
            own = runs[
                (runs[:, 0] >= source.first_block) & (runs[:, 0] < source.first_block + source.material.shape[1])
            ]
            own[:, 0] -= source.first_block
            if is_reused:  # a sample lies scattered through memory
                amounts, material = (each.take(own[:, 0], axis=-1) for each in (source.amounts, source.material))
                source, own[:, 0] = replace(source, amounts=amounts, material=material), np.arange(len(own))
            by_source.append((source, unstructured_to_structured(own, _RUN.dtype)))
        return Batch(by_source, table, groups)

    def route(self, batch: Batch, multipliers: Floats, prices: Floats) -> Floats:
        """(2, groups, T, L + 1): the outputs summed over scenarios, and the same with each excess times `prices`."""
        calls = [(self._bind(source, multipliers, prices), runs) for source, runs in batch.runs]
        parcels = self._scenarios * len(batch.loads)

        def work(first: int, last: int) -> Floats:
            sums = np.zeros((2, batch.groups or self._scenarios, self._periods, self._padded))
            for kernel, runs in calls:
                kernel.call(
                    "route_loads",
                    runs=runs,
                    count=len(runs),
                    loads=batch.loads,
                    by_scenario=batch.groups is None,
                    first_scenario=first,
                    last_scenario=last,
                    plain_sums=sums[0],
                    priced_sums=sums[1],
                )
            return sums

        return sum(self._shared_out(work, self._scenarios, parcels), np.zeros(1))[..., : self._outputs]

    def _block_values(self, source: _Source, multipliers: Floats) -> Floats:
        blocks = source.material.shape[1]
        values = np.zeros((self._periods, blocks), source.amounts.dtype)
        kernel = self._bind(source, multipliers, multipliers)

        def work(first: int, last: int) -> Floats:
            kernel.call("value_blocks", first=first, last=last, values=values)
            return values

        self._shared_out(work, blocks, blocks * self._scenarios)
        values /= self._scenarios
        return values

    def _shared_out(self, work: Callable[[int, int], Floats], count: int, parcels: int) -> list[Floats]:
        """The results of `work(first, last)` on each thread's part of `range(count)`."""
        parts = max(min(self.threads, count, parcels // _PARCELS_PER_THREAD), 1)
        cuts = [count * part // parts for part in range(parts + 1)]
        others = [self._pool.submit(work, *cuts[part : part + 2]) for part in range(1, parts)]
        return [work(*cuts[:2]), *(other.result() for other in others)]

    def _bind(self, source: _Source, multipliers: Floats, prices: Floats) -> Binding:
        paths = source.paths
        price_path, by_effect = self._model.path.astype(np.int32), multipliers[:, paths.effect_period]
        worth = np.empty((self._scenarios, *paths.effects.shape[1:3]))
        for number, effects in enumerate(paths.effects):
            charges = effects[..., :-1] @ by_effect[price_path == number].transpose(1, 2, 0)
            worth[price_path == number] = (effects[..., -1:] - charges).transpose(2, 0, 1)
        return Binding(
            _library(source.amounts.dtype),
            self._constants,
            {"periods": self._periods, "scenarios": self._scenarios, "nodes": paths.nodes},
            amounts=source.amounts,
            material=source.material,
            realization=source.realization,
            price_path=price_path,
            weight=self.weights,
            steps=paths.steps,
            first_step=paths.first_step,
            last_step=paths.last_step,
            entry=paths.entry,
            effects=self._widened(paths.effects),
            effect_period=paths.effect_period,
            worth=worth,
            prices=self._widened(prices),
        )

    def _widened(self, outputs: Floats) -> Floats:
        """With zeros up to PADDED on the last axis. On a small study, np.pad would take longer than the routing."""
        widened = np.zeros((*outputs.shape[:-1], self._padded))
        widened[..., : outputs.shape[-1]] = outputs
        return widened

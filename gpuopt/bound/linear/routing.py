"""Block-scenarios on their best paths at given multipliers, by kernels/bound/routing.cuh.

Multipliers are (S, T, L): money per unit of a limit's excess. The initial stocks count as further blocks, after the
problem's own, that start in period 0.
"""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured

from gpuopt.backend.devices.device import Device
from gpuopt.bound.linear.linear_model import LinearModel, linear_model
from gpuopt.bound.linear.paths import Paths, arcs_from, build_paths
from gpuopt.bound.linear.route_values import RouteValues
from gpuopt.bound.linear.routing_kernels import LOAD, RUN, Build, Call, RoutingKernels, compiled_for_cpu
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Array, Bools, Floats, Ints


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

    runs: list[tuple[_Source, Array]]  # of RUN
    loads: Array  # of LOAD
    groups: int | None
    departure: Floats  # (groups, T) the costs that the loads add, with those of mining nothing in the last group


def compile_routing(problem: Problem) -> None:
    """Compile the kernel now, if the cache lacks it, and not on its first use."""
    model = problem.model
    memory = linear_model(problem).memory if model.lookbacks else None
    states = memory.lags.states if memory else 0
    padded = _padded(len(model.limits) + bool(model.tax) + 1 + states)
    for amounts in {np.dtype(np.float64), *(deposit.amounts.dtype for deposit in problem.deposits)}:
        compiled_for_cpu(Build(amounts, len(problem.spec.attributes), padded, states))


def _padded(outputs: int) -> int:
    return 1 << (outputs - 1).bit_length()


class Router:
    """Routes block-scenarios on several threads, and many of them on the GPU if it is given one. Use it in a `with`
    statement, which ends the threads."""

    def __init__(self, problem: Problem, model: LinearModel, threads: int, gpu: Device | None = None) -> None:
        spec, self.threads, self._scenarios = problem.spec, threads, problem.scenarios
        self._attributes, self._outputs = model.effects.shape[-2:]
        self._lags = model.memory and model.memory.lags
        self._states = self._lags.states if self._lags else 0
        self._padded = _padded(self._outputs + self._states)
        if model.memory:  # on a path, the closing states follow the outputs
            model = replace(model, effects=np.concatenate([model.effects, model.memory.effects], axis=-1))
        self._problem, self._model = problem, model
        self.weights = np.ones(self._scenarios)  # of the scenarios in every mean and sum; their own mean is 1
        self._kernels = RoutingKernels(threads, gpu)
        self._sources = []
        for mine, deposit, blocks in problem.mines():
            starts = [arcs_from(model.arcs, [(deposit.name, to) for to in m.to]) for m in spec.materials.values()]
            realization = problem.realization[mine].astype(np.int32)
            paths, amounts = build_paths(model, starts), model.with_columns(deposit.amounts)
            self._sources.append(_Source(blocks.start, amounts, deposit.material, realization, paths))
            self._kernels.keep_on_gpu(amounts, deposit.material)
        stocks = problem.model.initial_piles
        self._stocks = np.arange(len(stocks)) + problem.blocks
        if stocks:
            amounts = np.column_stack(list(stocks.values()))[None]
            paths = build_paths(model, [arcs_from(model.arcs, [(pile,)]) for pile in stocks])
            kinds, only = np.arange(len(stocks), dtype=np.int16)[None], np.zeros(self._scenarios, dtype=np.int32)
            self._sources.append(_Source(problem.blocks, model.with_columns(amounts), kinds, only, paths))
        self.has_choices = not all(source.paths.steps["is_first"].all() for source in self._sources)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._kernels.close()

    def amounts_of(self, mine: int) -> Floats:
        """(R, columns, N): the attributes, and whatever the model adds."""
        return self._sources[mine].amounts

    def block_values(self, multipliers: Floats) -> list[Floats]:
        """For each mine, and last for any initial stocks, (T, N): the mean value of the best paths, less what mining
        then adds to the cost of departure. It is in the precision of the amounts."""
        values = [self._block_values(source, multipliers) for source in self._sources]
        if departure := self._problem.departure:
            for (mine, _, blocks), period in product(self._problem.mines(), range(len(values[0]))):
                values[mine][period] -= departure.added_by(period, blocks)
        return values

    def values_by(self, route: int, amounts: Floats, counts: Bools | None, multipliers: Floats) -> Floats:
        """(T, n): the mean value of n loads of rock, (R, A, n), if they must leave their mine along this route. A load
        is worth 0 in the realizations in which `counts`, (R, n), is false.

        Rock must leave any stockpile again: a pile that served as a nearer dump would spoil the ore in it.
        """
        mine, destination = self._problem.network.routes[route]
        kinds = np.ones_like(amounts[:, 0], dtype=np.int16) if counts is None else counts.astype(np.int16)
        paths = build_paths(self._model, [[], arcs_from(self._model.arcs, [(mine, destination)])], empties_piles=True)
        source = self._sources[list(self._problem.spec.mines).index(mine)]
        return self._block_values(replace(source, amounts=amounts, material=kinds, paths=paths), multipliers)

    def route_values(self, multipliers: Floats) -> RouteValues:
        """For the value of each block-scenario by each of its routes."""
        model, destinations = self._model, [material.to for material in self._problem.spec.materials.values()]
        ranks, calls = range(max(map(len, destinations))), []
        for source, deposit in zip(self._sources, self._problem.deposits, strict=False):
            routes = [[(deposit.name, each) for each in to[rank : rank + 1]] for rank in ranks for to in destinations]
            paths = build_paths(model, [arcs_from(model.arcs, each) for each in routes])
            calls.append(self._call(replace(source, paths=paths), multipliers, multipliers))
        periods, price_paths, arcs, attributes, _ = model.effects.shape
        effects = model.effects.swapaxes(0, 1).reshape(price_paths, periods * arcs, attributes, -1)
        priced = self._priced(effects, np.arange(periods).repeat(arcs), multipliers)
        counts = np.array([len(to) for to in destinations])
        return RouteValues(self._kernels, calls, counts, priced.reshape(-1, periods, arcs, attributes))

    def batch(self, loads: Loads, groups: int | None, is_reused: bool = False) -> Batch:
        """Sort loads for routing. Any initial stock joins the last of the `groups`; with None, the outputs are summed
        by scenario instead. A batch that `is_reused` gets a compact copy of its blocks."""
        departure = np.zeros((groups or 1, len(self._model.effects)))
        if given := self._problem.departure:
            costs = loads.weight * given.added_by(loads.period, loads.block)
            np.add.at(departure, (loads.group * bool(groups), loads.period), costs)
            departure[-1, 0] += given.of_mining_nothing
        stocks = self._stocks, 0 * self._stocks, 0 * self._stocks + (groups or 1) - 1, np.ones(len(self._stocks))
        loads = Loads._make(np.concatenate(pair) for pair in zip(loads, stocks, strict=True))
        table = np.empty(len(loads.block), LOAD.dtype)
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
            by_source.append((source, unstructured_to_structured(own, RUN.dtype)))
        return Batch(by_source, table, groups, departure)

    def route(self, batch: Batch, multipliers: Floats, prices: Floats) -> Floats:
        """(2, groups, T, L + 1): the outputs summed over scenarios, and the same with each excess times `prices`."""
        calls = (self._call(source, multipliers, prices, runs=runs, loads=batch.loads) for source, runs in batch.runs)
        sums = reduce(np.add, (self._kernels.route_loads(call, batch.groups) for call in calls))
        sums[:, :, 0, self._outputs - 1] -= batch.departure * (self._scenarios if batch.groups else 1)
        return np.moveaxis(sums, 2, 0)[..., : self._outputs]

    def _block_values(self, source: _Source, multipliers: Floats) -> Floats:
        values = self._kernels.value_blocks(self._call(source, multipliers, multipliers))
        values /= self._scenarios
        return values

    def _call(self, source: _Source, multipliers: Floats, prices: Floats, **more: Array) -> Call:
        paths = source.paths
        outputs, remembered = np.split(paths.effects, [self._outputs], axis=-1)
        padded_effects = self._widened(outputs)
        padded_effects[..., self._padded - self._states :] = remembered
        arrays = {
            "amounts": source.amounts,
            "material": source.material,
            "realization": source.realization,
            "price_path": self._model.path.astype(np.int32),
            "weight": self.weights,
            "steps": paths.steps,
            "first_step": paths.first_step,
            "last_step": paths.last_step,
            "entry": paths.entry,
            "effects": padded_effects,
            "effect_period": paths.effect_period,
            "priced_value": self._priced(paths.effects, paths.effect_period, multipliers),
            "prices": self._widened(prices),
            **(self._lags.listed._asdict() if self._lags else {}),
        }
        return Call(
            Build(source.amounts.dtype, self._attributes, self._padded, self._states), arrays | more, paths.nodes
        )

    def _priced(self, effects: Floats, period: Ints, multipliers: Floats) -> Floats:
        """(S, n, A): the cash less the priced excesses, of effects (P, n, A, outputs and states) in these periods."""
        price_path, by_effect = self._model.path, multipliers[:, period]
        priced = np.empty((self._scenarios, *effects.shape[1:3]))
        outputs, remembered = np.split(effects, [self._outputs], axis=-1)
        by_state = self._lags.charges(multipliers, price_path)[:, period] if self._lags else None
        for number, own in enumerate(outputs):
            charges = own[..., :-1] @ by_effect[price_path == number].transpose(1, 2, 0)
            if by_state is not None:
                charges += remembered[number] @ by_state[price_path == number].transpose(1, 2, 0)
            priced[price_path == number] = (own[..., -1:] - charges).transpose(2, 0, 1)
        return priced

    def _widened(self, outputs: Floats) -> Floats:
        """With zeros up to PADDED on the last axis. On a small study, np.pad would take longer than the routing."""
        widened = np.zeros((*outputs.shape[:-1], self._padded))
        widened[..., : outputs.shape[-1]] = outputs
        return widened

"""Parcels on their best paths at given multipliers, by kernels/routing.cpp.

Multipliers are (S, T, L): money per unit of a limit's excess. The initial stocks count as further blocks, after the
problem's own, that start in period 0.
"""

import ctypes
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from gpuopt.arrays import Array, Bools, Floats, Ints
from gpuopt.backend.native import host_library, pointer, structure
from gpuopt.bound.linear_model import LinearModel
from gpuopt.bound.paths import Paths, build_paths, legs_from
from gpuopt.model.problem import Problem

_Arguments = structure(
    "amounts material realization price_path steps first_step last_step entry effects effect_period worth prices",
    "blocks materials periods scenarios effect_count nodes",
)
_LOAD = np.dtype([("period", "i4"), ("group", "i4"), ("weight", "f8")])
_PARCELS_PER_THREAD = 20_000  # fewer are done before a thread has woken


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

    runs: list[tuple[_Source, Ints]]
    loads: Array
    groups: int | None


def _padded(outputs: int) -> int:
    return 1 << (outputs - 1).bit_length()


def routing_library(attributes: int, outputs: int) -> ctypes.CDLL:
    return host_library("routing.cpp", ATTRIBUTES=attributes, PADDED=_padded(outputs))


class Router:
    def __init__(self, problem: Problem, model: LinearModel, threads: int) -> None:
        spec, self._threads, self._scenarios = problem.spec, threads, problem.scenarios
        self._problem, self._model = problem, model
        self._periods, _, _, attributes, self._outputs = model.effects.shape
        self._padded, self._library = _padded(self._outputs), routing_library(attributes, self._outputs)
        self._pool = ThreadPoolExecutor(threads)
        self._sources = []
        for mine, deposit, blocks in problem.mines():
            starts = [legs_from(model.legs, [(deposit.name, to) for to in m.to]) for m in spec.materials.values()]
            realization = problem.realization[mine].astype(np.int32)
            self._sources.append(
                _Source(blocks.start, deposit.amounts, deposit.material, realization, build_paths(model, starts))
            )
        stocks = {name: location.initial for name, location in spec.locations.items() if location.initial}
        self._stocks = np.arange(len(stocks)) + problem.blocks
        if stocks:
            amounts = np.array([[[stock.get(name, 0.0) for stock in stocks.values()] for name in spec.attributes]])
            paths = build_paths(model, [legs_from(model.legs, [(pile,)]) for pile in stocks])
            kinds, only = np.arange(len(stocks), dtype=np.int16)[None], np.zeros(self._scenarios, dtype=np.int32)
            self._sources.append(_Source(problem.blocks, amounts, kinds, only, paths))
        self.has_choices = not all(source.paths.steps[:, 3].all() for source in self._sources)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def block_values(self, multipliers: Floats) -> list[Floats]:
        """For each mine, and last for any initial stocks, (T, N): the mean value of the best paths."""
        return [self._block_values(source, multipliers) for source in self._sources]

    def values_by(self, route: int, amounts: Floats, counts: Bools | None, multipliers: Floats) -> Floats:
        """(T, n) for amounts (R, A, n) of the route's mine that must begin along it; 0 where `counts` is false."""
        mine, destination = self._problem.network.routes[route]
        kinds = np.ones_like(amounts[:, 0], dtype=np.int16) if counts is None else counts.astype(np.int16)
        paths = build_paths(self._model, [[], legs_from(self._model.legs, [(mine, destination)])])
        source = self._sources[list(self._problem.spec.mines).index(mine)]
        return self._block_values(replace(source, amounts=amounts, material=kinds, paths=paths), multipliers)

    def batch(self, loads: Loads, groups: int | None, is_reused: bool = False) -> Batch:
        """With no `groups`, each scenario is one. Any initial stock joins the last group."""
        stocks = self._stocks, 0 * self._stocks, 0 * self._stocks + (groups or 1) - 1, np.ones(len(self._stocks))
        loads = Loads(*(np.concatenate(pair) for pair in zip(loads, stocks, strict=True)))
        table = np.empty(len(loads.block), _LOAD)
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
            by_source.append((source, own))
        return Batch(by_source, table, groups)

    def route(self, batch: Batch, multipliers: Floats, prices: Floats) -> Floats:
        """(2, groups, T, L + 1): the outputs summed over scenarios, and the same with each excess times `prices`."""
        calls = [(self._arguments(source, multipliers, prices), runs) for source, runs in batch.runs]
        loads, parcels = (pointer(batch.loads), batch.groups is None), self._scenarios * len(batch.loads)

        def work(first: int, last: int) -> Floats:
            sums = np.zeros((2, batch.groups or self._scenarios, self._periods, self._padded))
            for (arguments, _), runs in calls:
                self._library.route_loads(
                    ctypes.byref(arguments), pointer(runs), len(runs), *loads, first, last, *map(pointer, sums)
                )
            return sums

        return sum(self._shared_out(work, self._scenarios, parcels), np.zeros(1))[..., : self._outputs]

    def _block_values(self, source: _Source, multipliers: Floats) -> Floats:
        blocks = source.material.shape[1]
        values = np.zeros((self._periods, blocks))
        arguments, _alive = self._arguments(source, multipliers, multipliers)

        def work(first: int, last: int) -> Floats:
            self._library.value_blocks(ctypes.byref(arguments), first, last, pointer(values))
            return values

        self._shared_out(work, blocks, blocks * self._scenarios)
        values /= self._scenarios
        return values

    def _shared_out(self, work: Callable[[int, int], Floats], count: int, parcels: int) -> list[Floats]:
        parts = max(min(self._threads, count, parcels // _PARCELS_PER_THREAD), 1)
        cuts = [count * part // parts for part in range(parts + 1)]
        others = [self._pool.submit(work, *cuts[part : part + 2]) for part in range(1, parts)]
        return [work(*cuts[:2]), *(other.result() for other in others)]

    def _arguments(self, source: _Source, multipliers: Floats, prices: Floats) -> tuple[ctypes.Structure, object]:
        """With the arrays that must outlive the call."""
        paths, padding = source.paths, ((0, 0), (0, 0), (0, 0), (0, self._padded - self._outputs))
        price_path, by_effect = self._model.path.astype(np.int32), multipliers[:, paths.effect_period]
        worth = np.empty((self._scenarios, *paths.effects.shape[1:3]))
        for number, effects in enumerate(paths.effects):
            charges = effects[..., :-1] @ by_effect[price_path == number].transpose(1, 2, 0)
            worth[price_path == number] = (effects[..., -1:] - charges).transpose(2, 0, 1)
        arrays = {name: getattr(source, name) for name in ("amounts", "material", "realization")}
        arrays |= {
            name: getattr(paths, name) for name in ("steps", "first_step", "last_step", "entry", "effect_period")
        }
        arrays["effects"] = np.pad(paths.effects, padding)
        arrays |= {"worth": worth, "price_path": price_path}
        arrays["prices"] = np.pad(prices, ((0, 0), (0, 0), (0, self._padded - self._outputs + 1)))
        sizes = {"blocks": source.material.shape[1], "materials": len(paths.entry), "nodes": paths.nodes}
        sizes |= {"periods": self._periods, "scenarios": self._scenarios, "effect_count": len(paths.effect_period)}
        return _Arguments(**{name: pointer(array) for name, array in arrays.items()}, **sizes), arrays

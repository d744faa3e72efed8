"""The operating rule's parameters, which are its prices of the closing states, and its decisions."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpuopt.model.indicators import indicators_of, shutdowns
from gpuopt.problem.problem import Problem
from gpuopt.study.links import Link
from gpuopt.study.states import Stock
from gpuopt.support.arrays import Bools, Floats

MOST_ROUNDS = 40  # linear programmes in a period whose flow is not linear
PRICELESS = 1e30


class Decisions(NamedTuple):
    """What the rule does in each period and scenario."""

    diversions: Floats  # (T, C, choices, S); all 0 where none of the cluster is mined
    streams: Floats  # (T, streams, S)
    shadow_prices: (
        Floats  # (T, L, S) discounted; PRICELESS for a hard limit that the period would give anything to ease
    )


@dataclass(frozen=True)
class OperatingRule:
    """Prices in each period's own money, for every scenario alike. A state that is not listed is worth nothing."""

    states: Sequence[Any]  # each a stockpile and an attribute, or the name of a state that holds no rock
    constants: list[str]  # the U uncertain ones that the prices follow
    coefficients: Floats  # (T, states, 1 + U) a price, and what it gains with each unit of a constant in that period

    def of(self, states: Sequence[Hashable]) -> "OperatingRule":
        """The same prices, listed for these states."""
        if self.states is states:
            return self
        places: dict[Hashable, int] = {
            key if isinstance(key, str) else Stock(*key): place for place, key in enumerate(self.states)
        }
        with_unlisted = np.pad(self.coefficients, ((0, 0), (0, 1), (0, 0)))
        return OperatingRule(states, self.constants, with_unlisted[:, [places.get(key, -1) for key in states]])

    def prices(self, problem: Problem) -> Floats:
        """(T, states, S): the prices in each of the problem's scenarios."""
        prices = self.coefficients[..., :1] + np.zeros((problem.periods, 1, problem.scenarios))
        for place, values in enumerate(_present_values(problem, self.constants).swapaxes(0, 1), 1):
            prices += self.coefficients[..., place, None] * values[:, None]
        return prices

    def blended_into(self, old: "OperatingRule | None", rate: float) -> "OperatingRule":
        """The `old` rule, moved so much of the way to this one. It must list the same states. One that follows other
        constants is replaced."""
        if old is None or old.constants != self.constants:
            return self
        return replace(self, coefficients=old.coefficients + rate * (self.coefficients - old.coefficients))

    def times(self, factors: Floats) -> "OperatingRule":
        """With its prices multiplied by `factors`, (T, states)."""
        return replace(self, coefficients=self.coefficients * factors[..., None])


NO_PRICES = OperatingRule([], [], np.zeros((1, 0, 1)))


def supply_links(problem: Problem) -> list[list[Link]]:
    """The choices of each cluster, and then of each location that has any. What a stockpile keeps leads to itself."""
    network = problem.network
    supplies: list[list[Link]] = [
        [network.routes[route] for route in routes[may[routes]]]
        for routes, may in zip(network.choices, network.allowed, strict=True)
    ]
    return supplies + [
        [(source, to or source) for source, to in network.streams[own]] for own in network.splits.values()
    ]


def open_choices(problem: Problem) -> Bools:
    """(shuts, all supplies' choices): what stays open when each location is shut, and then in each shutdown that may
    save a cost. A supply that would be left with no choice keeps them all."""
    spec, supplies = problem.spec, supply_links(problem)
    shuts = [frozenset(link for supply in supplies for link in supply if link[1] == name) for name in spec.locations]
    shuts += shutdowns(spec, indicators_of(problem.model))
    return np.array(
        [[link not in shut or shut.issuperset(supply) for supply in supplies for link in supply] for shut in shuts]
    )


def fit_rule(problem: Problem, states: Sequence[Hashable], values: Floats, weights: Floats) -> OperatingRule:
    """The prices that best foretell `values`, (T, states, S), from each period's uncertain constants, with these
    `weights` on the scenarios. Few paths say little about a slope, so a ridge holds it back."""
    constants = [name for name, each in problem.spec.constants.items() if each.paths]
    mean = values @ weights
    if not constants:
        return OperatingRule(states, constants, mean[..., None])
    present = _present_values(problem, constants)
    centre = present @ weights
    offsets = present - centre[..., None]
    spread = np.sqrt(offsets**2 @ weights)
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-9 * np.abs(centre))
    standard = offsets * scale[..., None]
    ridge = np.eye(len(constants)) / problem.spec.paths
    slopes = np.linalg.solve(
        (standard * weights) @ standard.swapaxes(1, 2) + ridge, (standard * weights) @ values.swapaxes(1, 2)
    )
    slopes = (slopes * scale[..., None]).swapaxes(1, 2)
    return OperatingRule(
        states, constants, np.concatenate([mean[..., None] - slopes @ centre[..., None], slopes], axis=2)
    )


def _present_values(problem: Problem, constants: list[str]) -> Floats:
    """(T, U, S)"""
    values = np.empty((problem.periods, len(constants), problem.scenarios))
    for place, name in enumerate(constants):
        by_path = np.broadcast_to(problem.calendar.constants[name], (problem.spec.paths, problem.periods + 1))
        values[:, place] = by_path[problem.path, 1:].T
    return values

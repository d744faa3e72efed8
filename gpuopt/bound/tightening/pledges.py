"""Block-scenarios pledge a part of what they gain in a stockpile that does not mix, and get it back only as far as a
mixed one earns it. Any pledges give a true bound; docs/explanation/bound.md says why."""

import dataclasses
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.bound.lagrangian.partition import ConvexCombination
from gpuopt.bound.linear.linear_model import LinearModel
from gpuopt.bound.linear.route_values import RouteValues
from gpuopt.bound.linear.routing import Router
from gpuopt.bound.tightening.emptying import Offer, Stay, best_stays, outlets_of, unit_values
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.deadline import Deadline
from gpuopt.support.parameters import CHECKED, Count, Positive, Share


@dataclass(frozen=True, config=CHECKED)
class PledgeParameters:
    first_share: Share = 0.15  # of the gain; a pledge that is too large distorts the schedule
    # A pledge holds only so far from the block's own periods, as a share of all. The pile could else choose when its
    # rock comes, and with less the closure would move the block to be rid of the pledge.
    reach: Share = 0.1
    step: Positive = 0.7  # on the logarithm of a pledge; it falls with the root of the rounds
    most_share: Share = 0.999
    chunk: Count = 8192  # blocks whose gains are worked out at once


_PARAMETERS = PledgeParameters()


def mixed_piles(problem: Problem, model: LinearModel) -> list[str]:
    """The stockpiles whose mixing can be counted: a mine sends rock straight there, and it reaches no pile again."""
    piles = dict.fromkeys(arc.pile for arc in model.arcs if arc.pile and arc.places in problem.network.routes)
    leaving = {pile: [model.arcs[arc] for arc in outlets_of(model, pile)] for pile in piles}
    return [pile for pile, arcs in leaving.items() if arcs and not any(arc.pile for arc in arcs)]


@dataclasses.dataclass
class _Pledged:
    """n blocks of one mine, in one scenario."""

    block: Ints
    gain: Floats  # in the convex combination's periods
    pledge: Floats
    times_repaid: Ints  # in the last round


class _Held(NamedTuple):
    """Such blocks by period, (T, n)."""

    amount: Floats  # of the pledge
    floor: Floats  # the value that is left
    is_whole: Bools  # whether a larger pledge would hold more


class Pledges:
    def __init__(
        self, problem: Problem, model: LinearModel, router: Router, routes: RouteValues, near: ConvexCombination
    ) -> None:
        self._problem, self._model, self._router, self._routes, self._near = problem, model, router, routes, near
        self._piles, self._rounds = mixed_piles(problem, model), 0
        destinations = [material.to for material in problem.spec.materials.values()]
        self._is_mixed = np.array(
            [[rank < len(to) and to[rank] in self._piles for to in destinations] for rank in range(routes.most)]
        )
        (begun, finished), reach = near.extent(), max(round(_PARAMETERS.reach * problem.periods), 1)
        self._is_mined, timing = begun < problem.periods, problem.timing
        self._first, self._last = np.clip([begun - reach, finished + reach], timing.earliest, timing.latest)
        self._pledged: dict[tuple[int, int], _Pledged] = {}  # by scenario and mine

    def __bool__(self) -> bool:
        return bool(self._pledged)

    def begin(self, deadline: Deadline) -> None:
        """Make the first pledges, in as many scenarios as there is time for."""
        shares = np.diff(self._near.mined, axis=1, prepend=0).T
        for scenario in range(self._problem.scenarios):
            for mine, _, own in self._problem.mines():
                blocks = np.flatnonzero(
                    self._is_mined[own] & self._is_mixed[:, self._routes.materials(scenario, mine)].any(axis=0)
                )
                gain = np.zeros(len(blocks))
                for first in range(0, len(blocks), _PARAMETERS.chunk):
                    deadline.check_in()
                    if deadline.has_passed():
                        return
                    some = blocks[chunk := slice(first, first + _PARAMETERS.chunk)]
                    by_period = self._best_and_gain(scenario, mine, some)[1]
                    gain[chunk] = np.einsum("tn,tn->n", by_period, shares[:, self._near.group[own][some]])
                if (gains := gain > 0).any():
                    blocks, gain = blocks[gains], gain[gains]
                    self._pledged[scenario, mine] = _Pledged(blocks, gain, _PARAMETERS.first_share * gain, 0 * blocks)

    def hold_back(self, values: list[Floats], schedule: Ints | None, deadline: Deadline) -> float | None:
        """Take the pledges off these block values, and return the most that the piles can repay; None if the deadline
        passed. `schedule` is the closure's under the last pledges, which are first adapted to it."""
        problem, repaid = self._problem, 0.0
        step = _PARAMETERS.step / np.sqrt(max(self._rounds + 1, 2) / 2)
        self._rounds += 1
        for scenario in range(problem.scenarios):
            deadline.check_in()
            if deadline.has_passed():
                return None
            weight, held = self._router.weights[scenario] / problem.scenarios, {}
            for mine, _, own in problem.mines():
                if not (pledged := self._pledged.get((scenario, mine))):
                    continue
                best, gain = self._best_and_gain(scenario, mine, pledged.block)
                if schedule is not None:
                    is_paid = self._held(mine, pledged, best, gain).is_whole
                    is_paid &= np.arange(problem.periods)[:, None] == schedule[own][pledged.block]
                    pledge = pledged.pledge * np.exp(step * (is_paid.any(axis=0) - pledged.times_repaid))
                    pledged.pledge = np.minimum(pledge, _PARAMETERS.most_share * pledged.gain)
                held[mine] = self._held(mine, pledged, best, gain)
                values[mine][:, pledged.block] -= weight * held[mine].amount
            repaid += weight * self._repay(scenario, held)
        return repaid

    def lower(self, by_route: Floats, scenario: int, mine: int, blocks: Ints) -> None:
        """Take the pledges off the values of these blocks, which are in rising order, as `RouteValues` gives them."""
        if pledged := self._pledged.get((scenario, mine)):
            _, theirs, ours = np.intersect1d(blocks, pledged.block, assume_unique=True, return_indices=True)
            some = _Pledged(*(each[ours] for each in vars(pledged).values()))
            held = self._held(mine, some, *self._best_and_gain(scenario, mine, some.block, by_route[..., theirs]))
            by_route[..., theirs] = np.minimum(by_route[..., theirs], held.floor)

    def _best_and_gain(
        self, scenario: int, mine: int, blocks: Ints, by_route: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Both (T, n): the value of the best path, and how much of it the mixed piles give."""
        by_route = self._routes.of(scenario, mine, blocks) if by_route is None else by_route
        is_mixed = self._is_mixed[:, None, self._routes.materials(scenario, mine)[blocks]]
        best, other = by_route.max(axis=0), by_route.max(axis=0, where=~is_mixed, initial=-np.inf)
        # Rock that can go nowhere else has no gain to measure its pledge by, and any size will do.
        return best, np.where(np.isfinite(other), best - other, np.abs(best))

    def _held(self, mine: int, pledged: _Pledged, best: Floats, gain: Floats) -> _Held:
        periods, blocks = np.arange(self._problem.periods)[:, None], self._problem.first_block[mine] + pledged.block
        is_near = (self._first[blocks] <= periods) & (periods <= self._last[blocks])
        amount = np.minimum(gain, pledged.pledge) * is_near
        return _Held(amount, best - amount, is_near & (gain > pledged.pledge))

    def _repay(self, scenario: int, held: dict[int, _Held]) -> float:
        """The most that this scenario's piles can give above the floors. It notes who gets it."""
        problem, total = self._problem, 0.0
        offers = defaultdict[str, list[tuple[int, Ints, Offer]]](list)
        for mine, own in held.items():
            pledged, name = self._pledged[scenario, mine], problem.deposits[mine].name
            pledged.times_repaid = 0 * pledged.block
            materials = self._routes.materials(scenario, mine)[pledged.block]
            for pile in self._piles:
                may_go = np.array([pile in material.to for material in problem.spec.materials.values()])
                if len(some := np.flatnonzero(may_go[materials])):
                    by_unit = unit_values(self._model, self._routes.priced_arcs[scenario], scenario, name, pile)
                    amounts = self._routes.amounts(scenario, mine, pledged.block[some])
                    offer = Offer(by_unit, amounts, own.floor[:, some], own.amount[:, some] > 0)
                    offers[pile].append((mine, some, offer))
        for own_offers in offers.values():
            gain, stays = best_stays([offer for _, _, offer in own_offers])
            total += gain
            for mine, items, offer in own_offers:
                self._pledged[scenario, mine].times_repaid[items] += _repaid(
                    offer, stays, held[mine].is_whole[:, items]
                )
        return total


def _repaid(offer: Offer, stays: list[Stay], is_whole: Bools) -> Ints:
    """(n,): in how many of the stays each would get more, if it pledged more."""
    times, items = np.zeros(offer.amounts.shape[1], dtype=np.int64), np.arange(offer.amounts.shape[1])
    for first, emptied, outlet in stays:
        gains = offer.unit_values[first:emptied, :, emptied, outlet] @ offer.amounts - offer.floor[first:emptied]
        entered = gains.argmax(axis=0)
        times += (gains[entered, items] > 0) & is_whole[first + entered, items]
    return times

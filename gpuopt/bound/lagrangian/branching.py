"""Branching on alternatives, dates and counts, where the relaxation takes fractions. docs/explanation/envelopes.md has
the method."""

import dataclasses
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.bound.envelope.dates import Dates
from gpuopt.bound.envelope.envelope import Envelope
from gpuopt.bound.lagrangian.relaxation import Allowance, Relaxation
from gpuopt.bound.lagrangian.span_search import rounded_spans, search_spans
from gpuopt.model.purchases import Alternative
from gpuopt.plans.operating_spans import is_same_in_all_scenarios
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.parameters import CHECKED, Count, Share


@dataclass(frozen=True, config=CHECKED)
class BranchingParameters:
    """A stake is the money that fractions leave undecided. Stakes and gaps are shares of the objective."""

    least_stake: Share = 1e-3
    rough_gap: Share = 1e-3  # to which a part is solved
    rounds: Count = 8  # at a time, for one part
    visits: Count = 2  # to a part that will not reach that gap, before it is split all the same
    alternatives_share: Share = 0.7  # of the allowance, at most, for a first solve of each alternative
    purchase_share: Share = 0.4  # of what is left, at most, where there are operating spans or alternatives
    span_share: Share = 0.7  # of what is then left, at most
    rivals: Count = 2  # starts besides the best
    rival_gap: Share = 0.01  # by which they may fall short of it


_PARAMETERS = BranchingParameters()


@dataclasses.dataclass
class _Part:
    relaxation: Relaxation
    visits: int = 0

    @property
    def bound(self) -> float:
        return self.relaxation.state.bound

    @property
    def is_rough(self) -> bool:
        return not self.visits or (
            self.visits < _PARAMETERS.visits and self.relaxation.state.gap > _PARAMETERS.rough_gap
        )


class BoundedAlternative(NamedTuple):
    alternative: Alternative
    bound: float  # of the plans that take it
    best: Relaxation  # the most promising part that holds only such plans, or else the root
    spans: Ints


class Branching:
    """Splits the part with the highest bound in two, again and again. The parts always cover every plan."""

    def __init__(
        self, problem: Problem, envelope: Envelope, root: Relaxation, on_bound: Callable[[float], None]
    ) -> None:
        """`on_bound` is called after every round."""
        self._problem, self._envelope, self._on_bound = problem, envelope, on_bound
        # With indicators, the root was cut short to leave time for their operating spans.
        self._parts, self.rounds = [_Part(root, 1 if envelope.indicators else _PARAMETERS.visits)], 0
        self._root, self._matrices = root, problem.model.purchases
        self.is_cut_short = False

    def search(self, allowance: Allowance) -> list[tuple[Relaxation, Ints]]:
        """Lower the bound, and return solutions to start from, each with its operating spans, the best first."""
        envelope, once = self._envelope, self._problem.model.purchases.once.tolist()
        is_shared = [is_same_in_all_scenarios(self._problem, each) for each in envelope.indicators]
        share = _PARAMETERS.purchase_share if envelope.indicators else 1
        self._split_groups(self._share_of(allowance, share * _PARAMETERS.alternatives_share))
        if once:
            share = _PARAMETERS.purchase_share if self._matrices.alternatives else share
            self._grow(once + [False] * 2 * len(is_shared), self._share_of(allowance, share))
        solved = sorted((each.relaxation for each in self._parts if each.visits), key=lambda each: -each.priced_value)
        solved = solved or [self._parts[0].relaxation]
        if envelope.indicators:
            starts = search_spans(
                envelope, solved[0], partial(self._solve, self._share_of(allowance, _PARAMETERS.span_share))
            )
            self._grow(once + is_shared * 2, allowance)
        else:
            starts = [(each, rounded_spans(envelope, each)) for each in solved]
        best = starts[0][0]
        least = best.priced_value - _PARAMETERS.rival_gap * best.state.money
        return [each for each in starts[: 1 + _PARAMETERS.rivals] if each[0].priced_value >= least]

    @property
    def parts(self) -> list[Relaxation]:
        """They cover every plan."""
        return [each.relaxation for each in self._parts]

    def alternatives(self) -> list[BoundedAlternative]:
        """Those that some plan can take."""
        found, matrices = [], self._matrices
        for alternative in matrices.alternatives:
            pairs = [(each.relaxation, each.relaxation.dates.taking(matrices, alternative)) for each in self._parts]
            if holding := [(each, dates) for each, dates in pairs if dates.allows_purchases(matrices)]:
                own = [each for each, dates in holding if each.dates.is_within(dates) and np.isfinite(each.state.value)]
                best = max(own, key=lambda each: each.priced_value, default=self._root)
                bound = max(each.state.bound for each, _ in holding)
                found.append(BoundedAlternative(alternative, bound, best, rounded_spans(self._envelope, best)))
        return found

    def _split_groups(self, allowance: Allowance) -> None:
        """Give each alternative a part of its own. A later group is split within the best part of the one before."""
        matrices, waiting = self._matrices, len(self._matrices.alternatives)
        for _, alternatives in groupby(matrices.alternatives, lambda each: each.group):
            best = max(self._parts, key=lambda each: (each.visits > 0, each.relaxation.priced_value))
            parts = self._split(best, [best.relaxation.dates.taking(matrices, each) for each in alternatives])
            for part in parts:
                own, waiting = self._share_of(allowance, 1 / waiting), waiting - 1
                while part.is_rough and self._solve(own, part.relaxation):
                    part.visits += 1

    def _split(self, whole: _Part, dates: list[Dates]) -> list[_Part]:
        """Put parts with these dates in its place, and return them."""
        parts = [_Part(whole.relaxation.with_dates(each)) for each in dates if each.allows_purchases(self._matrices)]
        self._parts = [each for each in self._parts if each is not whole] + parts
        return parts

    def _share_of(self, allowance: Allowance, share: float) -> Allowance:
        rounds, deadline = self.rounds + int(share * (allowance.rounds - self.rounds)), allowance.deadline
        return replace(allowance, rounds=rounds, deadline=deadline.after(share * deadline.seconds_left()))

    def _has_time(self, allowance: Allowance) -> bool:
        has_time = self.rounds < allowance.rounds and not allowance.deadline.has_passed()
        self.is_cut_short |= not has_time
        return has_time

    def _solve(self, allowance: Allowance, relaxation: Relaxation, to_beat: float = -np.inf) -> bool:
        """False if there was no time to begin."""

        def on_round() -> None:
            self.rounds += 1
            self._on_bound(max(each.bound for each in self._parts))

        if has_time := self._has_time(allowance):
            rounds, before = min(_PARAMETERS.rounds, allowance.rounds - self.rounds), self.rounds
            relaxation.go_on(replace(allowance, rounds=rounds), on_round, _PARAMETERS.rough_gap, to_beat)
            self.rounds = max(self.rounds, before + 1)  # a master that fails must not be tried for ever
        return has_time

    def _grow(self, may_split: list[bool], allowance: Allowance) -> None:
        while True:
            top = max(self._parts, key=lambda each: each.bound)
            halves = [] if top.is_rough else self._halves(top.relaxation, may_split)
            if not (top.is_rough or halves) or not self._has_time(allowance):
                return
            for part in self._split(top, halves) if halves else [top]:
                part.visits += self._solve(allowance, part.relaxation)

    def _halves(self, relaxation: Relaxation, may_split: list[bool]) -> list[Dates]:
        """Those of the split with the highest stake, if that is worth it."""
        matrices, variables = self._problem.model.purchases, self._envelope.variables
        (first, _, last), flows = relaxation.spans.swapaxes(0, 1), relaxation.indicator_flows()
        opening, idling, closing = variables.events.mean(axis=2)
        so_far = idling.cumsum(axis=1)
        stakes = np.vstack(
            [
                _stakes(relaxation.state.purchases, matrices.cost, 0 * matrices.cost),
                np.pad(_stakes(first, opening + so_far[:, -1:] - so_far + idling, flows), ((0, 0), (1, 0))),
                np.pad(_stakes(last[:, ::-1], (so_far + closing)[:, ::-1], flows[:, ::-1])[:, ::-1], ((0, 0), (0, 1))),
            ]
        )
        allowed = relaxation.dates.allowed.cumsum(axis=1)
        stakes *= np.array(may_split)[:, None] & (allowed[:, :-1] > 0) & (allowed[:, :-1] < allowed[:, -1:])
        bought = relaxation.state.purchases
        in_counts = np.abs(bought - bought.round()) * np.abs(matrices.cost) * ~matrices.once[:, None]
        if (most := max(stakes.max(), in_counts.max(initial=0))) <= _PARAMETERS.least_stake * relaxation.state.money:
            return []
        if most > stakes.max():
            option, period = map(int, np.unravel_index(in_counts.argmax(), bought.shape))
            return relaxation.dates.split_at(option, period, int(bought[option, period]))
        row, date = np.unravel_index(stakes.argmax(), stakes.shape)
        is_early = np.arange(allowed.shape[1]) <= date
        return [relaxation.dates.within(int(row), half) for half in (is_early, ~is_early)]


def _stakes(odds: Floats, costs: Floats, flows: Floats) -> Floats:
    """What is at stake between an event's happening by each date, and later or never. It is the cost that the later
    share saves, times the earlier share: of the odds, or if that is more, of the flows that need the event."""
    early, spent = odds.cumsum(axis=1), (odds * costs).cumsum(axis=1)
    needed = flows.cumsum(axis=1) / np.maximum(flows.sum(axis=1, keepdims=True), 1e-300)
    return np.maximum(early, needed) * np.abs((1 - early) * costs - (spent[:, -1:] - spent))

"""Branching on dates, where the relaxation takes a fraction of each of several. docs/bound.md has the method."""

import dataclasses
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.arrays import Bools, Floats, Ints
from gpuopt.bound.dates import Dates
from gpuopt.bound.envelope import Envelope
from gpuopt.bound.relaxation import Allowance, Relaxation
from gpuopt.model.lives import is_same_in_all_scenarios
from gpuopt.model.problem import Problem
from gpuopt.parameters import CHECKED, Count, Share


@dataclass(frozen=True, config=CHECKED)
class BranchingParameters:
    """A stake is the money that a date's fractions leave undecided. Stakes and gaps are shares of the objective."""

    least_stake: Share = 1e-3
    rough_gap: Share = 1e-3  # to which a part is solved before it is split
    rounds: Count = 8  # at a time, for one part
    visits: Count = 3  # to a part that will not reach that gap
    proof_share: Share = 0.6  # of the allowance, if there are lives to choose after the proof
    rivals: Count = 2  # parts that give a start, besides the best
    rival_gap: Share = 0.01  # by which they may fall short of it


_PARAMETERS = BranchingParameters()


@dataclasses.dataclass
class _Part:
    relaxation: Relaxation
    visits: int = 0

    @property
    def bound(self) -> float:
        return self.relaxation.state.bound


class Branching:
    """Splits the part with the highest bound in two, again and again. The parts always cover every plan."""

    def __init__(self, problem: Problem, envelope: Envelope, root: Relaxation) -> None:
        self._problem, self._envelope, self._money = problem, envelope, _money_by_date(problem, envelope)
        self._parts, self._rounds = [_Part(root, _PARAMETERS.visits)], 0
        self.is_cut_short = False

    def search(self, allowance: Allowance, on_bound: Callable[[float], None]) -> list[Relaxation]:
        """Lower the bound, and return the parts to start from, the best first.

        A bound may split only the dates that all scenarios share. For the starts, every life is then made one unbroken
        run of periods that is the same in all scenarios, and split too.
        """
        problem, switches = self._problem, self._envelope.switches
        is_shared = [is_same_in_all_scenarios(problem, each) for each in switches]
        share, deadline = _PARAMETERS.proof_share if switches else 1, allowance.deadline
        proof = replace(
            allowance, rounds=int(share * allowance.rounds), deadline=deadline.after(share * deadline.seconds_left())
        )
        self._grow(np.array([*problem.purchase_rules.once, *is_shared * 2], dtype=bool), proof, on_bound)
        if switches and self._has_time(allowance):
            is_steady = np.array([each.has_life for each in switches])
            self._parts = [
                _Part(each.relaxation.within(replace(each.relaxation.dates, is_steady=is_steady)))
                for each in self._parts
            ]
            self._grow(np.ones(len(self._money), dtype=bool), allowance, lambda _: on_bound(np.inf))
        solved = [each.relaxation for each in self._parts if each.relaxation.state.value > -np.inf]
        best, *others = sorted(solved, key=lambda each: -min(each.state.value, each.state.bound))
        least = best.state.value - _PARAMETERS.rival_gap * best.state.money
        return [best, *(each for each in others[: _PARAMETERS.rivals] if each.state.value > least)]

    def _has_time(self, allowance: Allowance) -> bool:
        has_time = self._rounds < allowance.rounds and not allowance.deadline.has_passed()
        self.is_cut_short |= not has_time
        return has_time

    def _grow(self, may_split: Bools, allowance: Allowance, on_bound: Callable[[float], None]) -> None:
        def solve(part: _Part) -> None:
            def on_round() -> None:
                self._rounds += 1
                on_bound(max(each.bound for each in self._parts))

            part.visits += 1
            rounds = min(_PARAMETERS.rounds, allowance.rounds - self._rounds)
            part.relaxation.go_on(replace(allowance, rounds=rounds), _PARAMETERS.rough_gap, on_round)

        while True:
            top = max(self._parts, key=lambda each: each.bound)
            is_rough = top.visits < _PARAMETERS.visits and (
                not top.visits or top.relaxation.state.gap > _PARAMETERS.rough_gap
            )
            halves = [] if is_rough else self._halves(top.relaxation, may_split)
            if not (is_rough or halves) or not self._has_time(allowance):
                return
            if halves:
                self._parts.remove(top)
                self._parts += (parts := [_Part(top.relaxation.within(each)) for each in halves])
            for part in parts if halves else [top]:
                if self._has_time(allowance):
                    solve(part)

    def _halves(self, relaxation: Relaxation, may_split: Bools) -> list[Dates]:
        """Those of the split with the highest stake, if that is worth it."""
        odds = odds_of_dates(relaxation)
        early, early_money = odds.cumsum(axis=1), (odds * self._money).cumsum(axis=1)
        stakes = np.abs(early_money - early * early_money[:, -1:]) * may_split[:, None]
        if stakes.max(initial=0) <= _PARAMETERS.least_stake * relaxation.state.money:
            return []
        row, date = np.unravel_index(stakes.argmax(), stakes.shape)
        is_early = np.arange(odds.shape[1]) <= date
        return [relaxation.dates.within(int(row), half) for half in (is_early, ~is_early)]


def odds_of_dates(relaxation: Relaxation) -> Floats:
    """The share of each date in the master's solution, in the shape of `Dates.allowed`."""
    first, _, last = relaxation.lives.swapaxes(0, 1)
    begun = np.vstack([relaxation.state.purchases, np.pad(first, ((0, 0), (1, 0)))])
    begun = np.column_stack([begun, 1 - begun.sum(axis=1)])
    return np.vstack([begun, np.column_stack([1 - last.sum(axis=1), last, np.zeros(len(last))])])


def rounded_lives(relaxation: Relaxation) -> Ints:
    """(W, 2): each switch's first and last period, from 0, by the median; the first is T if it never works."""
    odds, dates = odds_of_dates(relaxation), relaxation.dates
    medians = (odds.cumsum(axis=1) < 0.5).sum(axis=1) - 1
    return medians[[dates.rows_of(switch) for switch in range(len(dates.is_steady))]].reshape(-1, 2)


def _money_by_date(problem: Problem, envelope: Envelope) -> Floats:
    """What each date costs, in the shape of `Dates.allowed`."""
    rules, variables = problem.purchase_rules, envelope.variables
    opening, _, closing = variables.milestones.mean(axis=2)
    working = np.abs(variables.outputs[:, :, variables.others :, -1]).mean(axis=1).T
    so_far = working.cumsum(axis=1)
    begun = np.vstack(
        [rules.cost * rules.once[:, None], np.pad(opening + so_far[:, -1:] - so_far + working, ((0, 0), (1, 0)))]
    )
    return np.vstack([np.pad(begun, ((0, 0), (0, 1))), np.pad(so_far + closing, ((0, 0), (1, 1)))])

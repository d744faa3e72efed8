"""Reheating the best plan with other purchases. A changed purchase pays only once the schedule has followed it, so
several changes are forced in turn, and the most promising gets more time."""

import math
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.backend.engine import PricedPlan, Score, Sweep
from gpuopt.backend.moves import MoveKind, Neighbourhood
from gpuopt.parameters import CHECKED, Count, Factor, Positive, Share
from gpuopt.search.default.annealer import Annealer


@dataclass(frozen=True, config=CHECKED)
class ReheatingParameters:
    """Temperatures are in multiples of the cash flow per block."""

    after_coolings: Count = 3  # a race follows each cooling from this one on
    forced_changes: Count = 8  # of the purchases, each with one reheat
    further_reheats: Count = 8  # each of the most promising plan so far
    draws: Count = 30  # for a change that has not been tried
    # How much of a plan must melt differs by study, so each reheat draws its first temperature between these.
    mildest: Positive = 0.04
    hottest: Positive = 0.3
    last_temperature: Positive = 0.008
    cooling_share: Share = 0.25  # a reheat's moves, as a share of a whole cooling's
    most_moves: Count = 100_000
    policy_odds: Factor = 0.5  # in place of a cooling's

    def __post_init__(self) -> None:
        if not self.last_temperature <= self.mildest <= self.hottest:
            raise ValueError("the temperatures must rise from last_temperature through mildest to hottest")


class _Rival(NamedTuple):
    score: Score
    priced: PricedPlan


class Reheating:
    def __init__(self, annealer: Annealer, parameters: ReheatingParameters, cooling_moves: int) -> None:
        self._annealer, self._run, self._parameters = annealer, annealer.run, parameters
        self._moves = min(cooling_moves * parameters.cooling_share, parameters.most_moves)
        self._tried: set[bytes] = set()  # purchases

    def race_purchases(self) -> None:
        """Try other purchases on the best plan, and end with a reheat of whichever plan is best by then."""
        run, engine, rivals = self._run, self._run.engine, []
        for _ in self._turns(self._parameters.forced_changes):
            run.return_to_best()
            self._force_new_purchases()
            rival = self._reheat()
            if (rival.priced.plan.purchases != engine.purchases(engine.best_slot)).any():
                rivals.append(rival)
        for _ in self._turns(self._parameters.further_reheats if rivals else 0):
            promising = max(rivals, key=lambda rival: rival.score).priced
            engine.load(promising.plan, promising.multipliers)
            rivals.append(self._reheat())
        run.return_to_best()
        self._reheat()

    def _turns(self, most: int) -> Iterator[int]:
        return takewhile(lambda _: self._annealer.has_time, range(most))

    def _force_new_purchases(self) -> None:
        """The engine must be on the best plan. Make one change to its purchases that has not been tried; if the draws
        find none, keep the last, and let all be tried again."""
        engine, odds = self._run.engine, self._annealer.parameters.purchase_odds
        self._tried.add(engine.purchases(0).tobytes())
        for draw in range(self._parameters.draws):
            if draw:
                engine.restore(engine.best_slot)
            else:
                engine.draw_seed()  # as a restore would: without it, every seed's plan would change
            self._run.anneal(Sweep(1, odds, {Neighbourhood.PURCHASE: math.inf}))
            if (drawn := engine.purchases(0).tobytes()) not in self._tried:
                self._tried.add(drawn)
                return
        self._tried.clear()

    def _reheat(self) -> _Rival:
        """Melt the engine's plan a little, and cool it again on the exact objective. Its purchases stay."""
        annealer, run, parameters = self._annealer, self._run, self._parameters
        first = math.exp(run.engine.random.uniform(*np.log([parameters.mildest, parameters.hottest])))
        odds = annealer.parameters.stiff_odds | {MoveKind.POLICY: parameters.policy_odds}
        score = run.end_step(run.engine.score())
        for stage in annealer.stages(0, 1, self._moves):
            annealer.sweep_exactly(annealer.in_money(first * (parameters.last_temperature / first) ** stage), odds)
            score = annealer.follow_with_streams()
        return _Rival(score, run.engine.priced_plan(run.leader))

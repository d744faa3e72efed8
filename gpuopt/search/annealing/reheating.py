"""Reheating plans with other purchases. A changed purchase pays only once the schedule has followed it, so the best
plan for each set of purchases is kept, and the promising ones get more time."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, takewhile
from typing import NamedTuple

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from gpuopt.backend.codegen.moves import MoveKind
from gpuopt.backend.engine.scorer import Score
from gpuopt.plans.plan import PricedPlan
from gpuopt.search.annealing.annealer import Annealer, Odds
from gpuopt.search.annealing.fleets import nearby_purchases, unit_gains
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.parameters import CHECKED, Count, Positive, Share


@dataclass(frozen=True, config=CHECKED)
class ReheatingParameters:
    """Temperatures and the promise are in multiples of the cash flow per block."""

    after_annealing_runs: Count = 3  # a race follows each annealing run from this one on
    forced_changes: Count = 8  # of the purchases, each with one reheat
    rival_alternative: Share = 0.1  # of the best objective; one that falls short by less gets changes of its own
    alternative_changes: Count = 4
    further_reheats: Count = 40  # each of the most promising plan so far
    most_failures: Count = 12  # in a row; a plan then makes room for another with its purchases
    kept_plans: Count = 32
    promise: Positive = 0.4  # added to a plan's objective; it falls with the root of its reheats since it last gained
    parent_luck: Share = 0.3  # of the promise, drawn for each plan when one is chosen to force a change on
    uncertainty: Positive = 0.2  # of a change's cost, by which the multipliers' estimate of its gain may err
    # How much of a plan must melt differs by study, so each reheat draws its first temperature between these.
    mildest: Positive = 0.03
    hottest: Positive = 0.2
    last_temperature: Positive = 0.008
    annealing_share: Share = 0.08  # a reheat's moves, as a share of a whole annealing run's
    most_moves: Count = 100_000
    fewest_batches: Count = 8  # each moves only the blocks that lay on a boundary when it began
    # No reheat changes the pit's extent by much. So where most_moves is no limit, a forced change is also tried by
    # digging the pit again from nothing, and so is the best set of purchases once its plan has made room.
    digging_temperature: Positive = 0.4
    # In place of an annealing run's. Small cones let a block skip the periods between its own and a better one.
    odds: Odds = Field(default={MoveKind.POLICY: 0.5, MoveKind.CONE: 4.0})
    cone_size: Count = 3

    def __post_init__(self) -> None:
        if not self.last_temperature <= self.mildest <= self.hottest:
            raise ValueError("the temperatures must rise from last_temperature through mildest to hottest")


class Rival(NamedTuple):
    score: Score
    priced: PricedPlan
    failures: int = 0  # reheats since it last gained


class Reheating:
    def __init__(self, annealer: Annealer, parameters: ReheatingParameters, annealing_moves: int) -> None:
        self._run, self._parameters = annealer.run, parameters
        self._moves = min(annealing_moves * parameters.annealing_share, parameters.most_moves)
        self._can_dig = self._moves < parameters.most_moves
        fewest = min(annealer.parameters.fewest_batch_moves, math.ceil(self._moves / parameters.fewest_batches))
        sizes = annealer.parameters.usual_sizes | {MoveKind.CONE: parameters.cone_size}
        self._annealer = Annealer(
            annealer.run, annealer.recourse, replace(annealer.parameters, fewest_batch_moves=fewest, usual_sizes=sizes)
        )
        self._rivals: dict[bytes, Rival] = {}  # by their purchases
        self._tried: set[bytes] = set()
        self._nearby: dict[bytes, Ints] = {}  # of the latest parents; with ties they are slow to find
        self._records: dict[bytes, float] = {}  # the best objective that each set of purchases has had

    def enter(self, score: Score) -> None:
        """Keep the leading chain's plan, which has this score, if none with its purchases is better."""
        key = self._run.engine.slots.purchases(self._run.leader).astype(np.int64).tobytes()
        self._tried.add(key)
        self._records[key] = max(self._records.get(key, -math.inf), score.objective)
        if key not in self._rivals or score > self._rivals[key].score:
            self._rivals[key] = Rival(score, self._run.engine.slots.priced_plan(self._run.leader))
        if len(self._rivals) > self._parameters.kept_plans:
            del self._rivals[min(self._rivals, key=lambda each: self._rivals[each].score)]

    def race_purchases(self, multipliers: Floats | None) -> None:
        """Try other purchases, the likeliest to gain at these multipliers first, and reheat the promising plans. Some
        plan must have been entered."""
        for _ in self._turns(self._parameters.forced_changes):
            if not self._force_change(self._parent(), multipliers):
                break
        best = max(each.score for each in self._rivals.values())
        least = best.objective - self._parameters.rival_alternative * abs(best.objective)
        for leader in self.leaders():
            if least < leader.score.objective < best.objective and self._annealer.has_time:
                self._reheat(leader.priced, self._can_dig)
                for _ in self._turns(self._parameters.alternative_changes):
                    self._force_change(leader.priced, multipliers)
        margin = self._annealer.in_money(self._parameters.last_temperature)
        for _ in self._turns(self._parameters.further_reheats):
            key, rival = max(self._rivals.items(), key=lambda each: self._promise(each[1]))
            self._rivals[key] = rival._replace(failures=rival.failures + 1)
            self._reheat(rival.priced)
            if self._rivals[key].failures >= self._parameters.most_failures and len(self._rivals) > 1:
                del self._rivals[key]
                self._tried.discard(key)
                if self._can_dig and self._records[key] >= max(self._records.values()) - margin:
                    self._reheat(rival.priced, digs_again=True)

    def leaders(self) -> list[Rival]:
        """The best plan that is kept for each alternative."""
        matrices, ranked = self._run.problem.model.purchases, sorted(self._rivals.values(), key=lambda e: e.score)
        taking = ([e for e in ranked if matrices.takes(e.priced.plan.purchases, own)] for own in matrices.alternatives)
        return [each[-1] for each in taking if each]

    def _force_change(self, priced: PricedPlan, multipliers: Floats | None) -> bool:
        """False if its purchases can have none."""
        if (purchases := self._untried(priced, multipliers)) is None:
            return False
        for digs_again in (False, True)[: 1 + self._can_dig]:
            self._reheat(replace(priced, plan=replace(priced.plan, purchases=purchases)), digs_again)
        return True

    def _parent(self) -> PricedPlan:
        """The best plan, or now and then one that is nearly as good: better purchases may lie two changes away."""
        rivals, promise = list(self._rivals.values()), self._annealer.in_money(self._parameters.promise)
        luck = self._parameters.parent_luck * promise * self._run.engine.random.exponential(size=len(rivals))
        ranks = [(each.score.feasible, each.score.objective + own) for each, own in zip(rivals, luck, strict=True)]
        return rivals[ranks.index(max(ranks))].priced

    def _promise(self, rival: Rival) -> Score:
        promise = self._annealer.in_money(self._parameters.promise) / math.sqrt(1 + rival.failures)
        return rival.score._replace(objective=rival.score.objective + promise)

    def _turns(self, most: int) -> Iterator[int]:
        return takewhile(lambda _: self._annealer.has_time, range(most))

    def _untried(self, priced: PricedPlan, multipliers: Floats | None) -> Ints | None:
        """Purchases near this plan's. Once all have been tried, all may be tried again."""
        problem, own = self._run.problem, priced.plan.purchases
        if (nearby := self._nearby.get(key := own.tobytes())) is None:
            nearby = nearby_purchases(problem, own)
            self._nearby = dict([*self._nearby.items(), (key, nearby)][-self._parameters.kept_plans :])
        if all(each.tobytes() in self._tried for each in nearby):
            self._tried.clear()
        if not (untried := [each for each in nearby if each.tobytes() not in self._tried]):
            return None
        changes, prices = (
            np.array(untried) - own,
            np.asarray(priced.multipliers if multipliers is None else multipliers),
        )
        uncertainty = self._parameters.uncertainty * np.abs(changes * problem.model.purchases.cost).sum(axis=(1, 2))
        gains = (changes * unit_gains(problem, prices)).sum(axis=(1, 2))
        return untried[int((gains - uncertainty * self._run.engine.random.exponential(size=len(gains))).argmax())]

    def _reheat(self, priced: PricedPlan, digs_again: bool = False) -> None:
        """Melt the plan a little, or empty its pit, and cool it again on the exact objective. Its purchases stay."""
        annealer, run, parameters = self._annealer, self._run, self._parameters
        plan = replace(priced.plan, period=run.problem.timing.latest) if digs_again else priced.plan
        run.engine.slots.load(plan, priced.multipliers)
        first = math.exp(run.engine.random.uniform(*np.log([parameters.mildest, parameters.hottest])))
        first = parameters.digging_temperature if digs_again else first
        odds = annealer.parameters.stiff_odds | parameters.odds
        run.end_step(run.engine.scorer.score())
        for stage in chain(annealer.stages(0, 1, self._moves), [1.0]):
            temperature = annealer.in_money(first * (parameters.last_temperature / first) ** stage)
            annealer.anneal_exactly(temperature, odds)
            self.enter(annealer.follow_with_streams())

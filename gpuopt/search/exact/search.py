"""Improving a plan by exact solves of one region after another. docs/explanation/solvers.md gives the reasons for each
part."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.backend.engine.scorer import Score
from gpuopt.bound.linear.linear_model import LinearModel, linear_model
from gpuopt.model.linearity import is_linear
from gpuopt.plans.plan import PricedPlan
from gpuopt.problem.problem import Problem
from gpuopt.search.exact.effects import Effects
from gpuopt.search.exact.programme import Answer, Effort, Standing, excess_in, solve_part
from gpuopt.search.exact.regions import Region, freedom_in
from gpuopt.search.recourse.choice import recourse_for
from gpuopt.search.run.run import Run
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.deadline import Deadline
from gpuopt.support.parameters import CHECKED, Count, Positive, Share


@dataclass(frozen=True, config=CHECKED)
class ExactParameters:
    """A round packs every period in turn, and then solves regions that are drawn."""

    first_blocks: Count = 300  # in a region; it grows while regions of its kind are easy, and shrinks while not
    fewest_blocks: Count = 20
    growth: Positive = 1.25
    longest_region: Count = 3  # periods
    regions_per_period: Count = 2  # in a round
    easy_iterations: Count = 1500  # of the simplex method, in a solve
    hardening: Positive = 1.3  # on those, after each round that gains nothing
    nodes: Count = 1000  # of one solve
    least_gain: Share = 2e-5  # of a period's cash flow
    moves_per_column: Count = 100  # what a solve costs a budget of moves
    moves_per_iteration: Count = 400
    least_moves: Count = 300_000  # that a budget must have for them
    start_share: Share = 0.1  # of the budget, for the first start before it is cooled
    share: Share = 0.4  # of the budget that is left when an annealing run begins, which it leaves for these solves


def can_solve_exactly(problem: Problem) -> bool:
    """Whether the study needs it, and is a linear programme in its schedule."""
    spec = problem.spec
    is_plain = recourse_for(spec).obeys_the_plan and not (spec.mining_width or spec.departure or problem.model.states)
    return problem.model.has_hard_limits and is_plain and is_linear(problem.model)


class ExactSearch:
    def __init__(self, run: Run[Any], parameters: ExactParameters, until: float) -> None:
        """It spends the run's budget up to the share `until`."""
        self._run, self._parameters, self._search_until = run, parameters, until
        self._blocks: dict[tuple[range, bool], float] = {}  # by a region's periods and kind
        self._easy_iterations = float(parameters.easy_iterations)

    def improve(self, priced: PricedPlan, multipliers: Floats | None, most_moves: float, share: float = 1) -> None:
        """Go on with rounds until one gains nothing, or these moves are spent, or this share of the budget that is
        left. The plan need not meet its hard limits. Without `multipliers` it has its own. The run keeps what beats its
        best plan."""
        run, last_move = self._run, self._run.moves + most_moves
        self._priced = priced if multipliers is None else PricedPlan(priced.plan, multipliers)
        self._until = run.done + share * (self._search_until - run.done)
        is_affordable = (self._until - run.done) * run.budget.moves >= self._parameters.least_moves
        if not (self._has_time and is_affordable) or self._priced.multipliers is None:
            return
        self._least_gain = self._parameters.least_gain * run.scales.sizes.period_money
        self._effects = Effects(run.problem, self._model, priced.plan)
        score, standing = self._judged(priced.plan.period)
        with ThreadPoolExecutor(run.workers.threads) as pool:
            while self._has_time and run.moves < last_move:
                before = score
                for step in (self._packed, partial(self._redrawn, pool)):
                    other = self._judged(step(standing).schedule)
                    score, standing = other if other[0] > score else (score, standing)
                    if not score.feasible:
                        return
                if before.feasible and score.objective <= before.objective + self._least_gain:
                    self._easy_iterations *= self._parameters.hardening
                    return

    @cached_property
    def _model(self) -> LinearModel:
        return linear_model(self._run.problem)

    @property
    def _has_time(self) -> bool:
        return self._run.done < self._until

    def _judged(self, schedule: Ints) -> tuple[Score, Standing]:
        run, engine = self._run, self._run.engine
        engine.slots.load(replace(self._priced.plan, period=schedule), self._priced.multipliers)
        score = run.end_step(engine.scorer.score())
        return score, Standing(schedule.astype(np.int64), excess_in(run.problem, engine.scorer.valuation()))

    def _packed(self, standing: Standing) -> Standing:
        """Each period takes what it can from the next, whose hard limits are only charged for until its own turn."""
        for period in range(self._run.problem.periods):
            if not self._has_time:
                break
            if (standing.schedule == period).any():
                region = self._region(range(period, period + 1), is_local=False)
                answer = self._solved(standing, region, self._run.engine.draw_seed(), self._deadline(), period + 1)
                self._learn(region, answer)
                standing = answer.standing or standing
        return standing

    def _redrawn(self, pool: ThreadPoolExecutor, standing: Standing) -> Standing:
        """Regions with no period in common are solved side by side."""
        run, solved = self._run, 0
        life = int(standing.schedule[standing.schedule < run.problem.periods].max(initial=0)) + 1
        while solved < self._parameters.regions_per_period * life and self._has_time:
            (first, *others), deadline = self._drawn(life), self._deadline()
            seeds = [run.engine.draw_seed() for _ in (first, *others)]
            futures = [
                pool.submit(self._solved, standing, region, seed, deadline.for_another_thread())
                for region, seed in zip(others, seeds[1:], strict=True)
            ]
            answers, before = [self._solved(standing, first, seeds[0], deadline)], standing
            for region, answer in zip((first, *others), answers + [each.result() for each in futures], strict=True):
                self._learn(region, answer)
                changes = zip(standing, answer.standing or before, before, strict=True)
                standing, solved = Standing._make(now + (new - old) for now, new, old in changes), solved + 1
            run.show_progress()
        return standing

    def _drawn(self, life: int) -> list[Region]:
        """One for each thread at most. Early periods are the likeliest, as their money counts most."""
        random, odds, regions = self._run.engine.random, self._run.problem.calendar.discount[:life], list[Region]()
        is_taken = np.zeros(life + 1, dtype=bool)
        for _ in range(2 * self._run.workers.threads):
            first = int(random.choice(life, p=odds / odds.sum()))
            end = min(first + 1 + int(random.integers(self._parameters.longest_region)), life)
            if len(regions) < self._run.workers.threads and not is_taken[first : end + 1].any():
                is_taken[first : end + 1] = True
                regions.append(self._region(range(first, end), is_local=bool(random.integers(2))))
        return regions

    def _region(self, periods: range, is_local: bool) -> Region:
        return Region(periods, int(self._blocks.get((periods, is_local), self._parameters.first_blocks)), is_local)

    def _solved(self, now: Standing, region: Region, seed: int, deadline: Deadline, priced_from: int = 0) -> Answer:
        multipliers: Floats = np.asarray(self._priced.multipliers)
        freedom = freedom_in(region, now.schedule, self._effects, multipliers, np.random.default_rng(seed))
        effort = Effort(self._parameters.nodes, self._least_gain, deadline)
        return solve_part(self._effects, now, freedom, effort, (priced_from, multipliers) if priced_from else None)

    def _learn(self, region: Region, answer: Answer) -> None:
        run, parameters = self._run, self._parameters
        run.moves += (
            parameters.moves_per_column * (answer.columns + 1) + parameters.moves_per_iteration * answer.iterations
        )
        is_easy = answer.is_optimal and answer.iterations < self._easy_iterations
        blocks = region.blocks * parameters.growth ** (1 if is_easy else -1)
        self._blocks[region.periods, region.is_local] = np.clip(
            blocks, parameters.fewest_blocks, 4 * run.problem.blocks
        )

    def _deadline(self) -> Deadline:
        run = self._run
        return run.deadline().after(self._until * run.budget.seconds - run.seconds)

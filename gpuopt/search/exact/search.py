"""Improving a plan by exact solves of one region after another. docs/explanation/solvers.md gives the reasons for each
part."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.backend.engine.scorer import Score
from gpuopt.bound.envelope.envelope import Envelope, envelope
from gpuopt.bound.envelope.extremes import NoEnvelope
from gpuopt.bound.infeasibility import conflicting_limits
from gpuopt.bound.linear.linear_model import linear_model
from gpuopt.model.linearity import why_no_bound
from gpuopt.plans.plan import Plan, PricedPlan
from gpuopt.problem.problem import Problem
from gpuopt.search.exact.coarse import coarse_schedule
from gpuopt.search.exact.effects import Effects, is_exact
from gpuopt.search.exact.programme import Answer, Effort, Standing, solve_part
from gpuopt.search.exact.regions import Region, freedom_in, freedom_in_sequence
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
    # A first plan, from a coarse model.
    coarse_columns: tuple[Count, ...] = (400, 1600, 6400)  # groups of blocks times periods, until one gives a plan
    coarse_share: Share = 0.25  # of the budget that is left, where hard limits meet places that may stand idle
    coarse_scenarios: Count = 30  # whose limits it keeps
    mending_solves: Count = 12


def envelope_or_estimate(problem: Problem, about: Plan) -> Envelope:
    """The study's envelope, or where it has none a linearization about this plan."""
    if not why_no_bound(problem.model):
        with suppress(NoEnvelope):
            return envelope(problem, about)
    return Envelope.of_linear(linear_model(problem, about))


def can_solve_exactly(problem: Problem, guess: Plan) -> bool:
    """Whether the study needs it, and is an integer programme in its schedule."""
    spec, model = problem.spec, problem.model
    is_plain = recourse_for(spec).obeys_the_plan and not (spec.mining_width or spec.departure or model.stocks)
    if not (model.has_hard_limits and is_plain) or why_no_bound(model):
        return False
    try:
        return is_exact(problem, envelope(problem, guess))
    except NoEnvelope:
        return False


class ExactSearch:
    def __init__(self, run: Run[Any], parameters: ExactParameters, until: float) -> None:
        """It spends the run's budget up to the share `until`."""
        self._run, self._parameters, self._search_until = run, parameters, until
        self._blocks: dict[tuple[range, bool], float] = {}  # by a region's periods and kind
        self._easy_iterations = float(parameters.easy_iterations)
        self._known_envelope: Envelope | None = None
        self._has_conflict: bool | None = None

    def improve(self, priced: PricedPlan, multipliers: Floats | None, most_moves: float, share: float = 1) -> None:
        """Go on with rounds until one gains nothing, or these moves are spent, or this share of the budget that is
        left. The plan need not meet its hard limits. Without `multipliers` it has its own. The run keeps what beats its
        best plan."""
        run, last_move = self._run, self._run.moves + most_moves
        priced = priced if multipliers is None else PricedPlan(priced.plan, multipliers)
        if not self._allow(share) or priced.multipliers is None:
            return
        self._hold(priced)
        score, standing = self._judged(priced.plan.period)
        with ThreadPoolExecutor(run.workers.threads) as pool:
            while self._has_time and run.moves < last_move:
                before = score
                first_step = self._along_sequences if self._effects.variables.upper.size else self._packed
                for step in (first_step, partial(self._redrawn, pool)):
                    other = self._judged(step(standing).schedule)
                    score, standing = other if other[0] > score else (score, standing)
                    if not score.feasible:
                        return
                if before.feasible and score.objective <= before.objective + self._least_gain:
                    self._easy_iterations *= self._parameters.hardening
                    return

    def find_first_plan(self, priced: PricedPlan, share: float | None) -> None:
        """Solve a coarse model with this plan's policy and purchases, and mend what whole blocks then miss. It takes
        this share of the budget that is left. With None it is a last resort, and goes beyond the budget."""
        run, parameters = self._run, self._parameters
        if share is not None and not self._allow(share):
            return
        deadline = self._deadline() if share else run.deadline().after(run.budget.overtime)
        if share is None and self._is_proved_hopeless(priced.plan, _half_of(deadline)):
            return
        self._hold(priced, parameters.coarse_scenarios)
        for columns in parameters.coarse_columns:
            effort = Effort(parameters.nodes, self._least_gain, _half_of(deadline), may_breach=True)
            self._charge(answer := coarse_schedule(self._effects, columns, effort))
            score = answer.standing and self._mended(answer.standing.schedule, deadline)
            is_found = score and score.feasible and score.objective > 0
            if is_found or deadline.has_passed() or columns >= run.problem.blocks * run.problem.periods:
                return

    def _is_proved_hopeless(self, guess: Plan, deadline: Deadline) -> bool:
        """The proof is of the study, so it is tried only once."""
        if self._has_conflict is None:
            run = self._run
            self._has_conflict = bool(conflicting_limits(run.problem, guess, run.workers.threads, deadline))
        return self._has_conflict

    def _mended(self, schedule: Ints, deadline: Deadline) -> Score:
        """Solve regions, in which a hard limit may be missed at a high cost, until none is."""
        run, parameters = self._run, self._parameters
        (score, standing), blocks = self._judged(schedule), float(parameters.first_blocks)
        for number in range(parameters.mending_solves):
            if score.feasible or deadline.has_passed():
                break
            freedom, in_order = freedom_in_sequence(run.problem, standing.schedule, int(blocks), run.engine.random)
            effort = Effort(parameters.nodes, self._least_gain, _half_of(deadline), may_breach=True)
            answer = solve_part(self._effects, standing, freedom, effort, None, None if number % 2 else in_order)
            self._charge(answer)
            score, standing = self._judged((answer.standing or standing).schedule)
            blocks *= parameters.growth ** (1 if answer.is_optimal else -1)
        return score

    def _allow(self, share: float) -> bool:
        """Set the end of the work that begins. False if that leaves too little for any."""
        run = self._run
        self._until = run.done + share * (self._search_until - run.done)
        return self._has_time and (self._until - run.done) * run.budget.moves >= self._parameters.least_moves

    def _hold(self, priced: PricedPlan, most_scenarios: int | None = None) -> None:
        """Keep this plan's decisions, other than its schedule, in the solves that follow."""
        run, self._priced = self._run, priced
        self._least_gain = self._parameters.least_gain * run.scales.sizes.period_money
        self._known_envelope = own = self._known_envelope or envelope_or_estimate(run.problem, priced.plan)
        self._effects = Effects(run.problem, own, priced.plan, most_scenarios)
        if priced.multipliers is not None:
            self._multipliers = own.multipliers(priced.multipliers).transpose(1, 2, 0)

    @property
    def _has_time(self) -> bool:
        return self._run.done < self._until

    def _judged(self, schedule: Ints) -> tuple[Score, Standing]:
        run, engine = self._run, self._run.engine
        engine.slots.load(replace(self._priced.plan, period=schedule), self._priced.multipliers)
        return run.end_step(engine.scorer.score()), Standing(schedule.astype(np.int64), self._effects.excess(schedule))

    def _along_sequences(self, standing: Standing) -> Standing:
        """Where mines may stand idle, a period's neighbour is not always the next."""
        run, region = self._run, self._region(range(0), is_local=False)
        freedom, in_order = freedom_in_sequence(run.problem, standing.schedule, region.blocks, run.engine.random)
        effort = Effort(self._parameters.nodes, self._least_gain, self._deadline())
        self._learn(region, answer := solve_part(self._effects, standing, freedom, effort, None, in_order))
        return answer.standing or standing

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
        multipliers = self._multipliers
        freedom = freedom_in(region, now.schedule, self._effects, multipliers, np.random.default_rng(seed))
        effort = Effort(self._parameters.nodes, self._least_gain, deadline)
        return solve_part(self._effects, now, freedom, effort, (priced_from, multipliers) if priced_from else None)

    def _charge(self, answer: Answer) -> None:
        parameters = self._parameters
        self._run.moves += parameters.moves_per_column * (answer.columns + 1)
        self._run.moves += parameters.moves_per_iteration * answer.iterations

    def _learn(self, region: Region, answer: Answer) -> None:
        run, parameters = self._run, self._parameters
        self._charge(answer)
        is_easy = answer.is_optimal and answer.iterations < self._easy_iterations
        blocks = region.blocks * parameters.growth ** (1 if is_easy else -1)
        self._blocks[region.periods, region.is_local] = np.clip(
            blocks, parameters.fewest_blocks, 4 * run.problem.blocks
        )

    def _deadline(self) -> Deadline:
        run = self._run
        return run.deadline().after(self._until * run.budget.seconds - run.seconds)


def _half_of(deadline: Deadline) -> Deadline:
    return deadline.after(deadline.seconds_left() / 2)

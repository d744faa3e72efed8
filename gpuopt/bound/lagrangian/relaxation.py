"""The relaxation, solved in rounds: the master problem over the pits so far, then a closure at its multipliers.

docs/explanation/bound.md has the mathematics.
"""

import copy
import dataclasses
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.bound.envelope.dates import Dates
from gpuopt.bound.envelope.envelope import Envelope
from gpuopt.bound.lagrangian.lagrangian import Lagrangian
from gpuopt.bound.lagrangian.master import Master
from gpuopt.bound.lagrangian.partition import ConvexCombination, Partition, Proposal
from gpuopt.bound.lagrangian.scenario_prices import spread_multipliers
from gpuopt.bound.lagrangian.trust_region import TrustRegion, adapted_region, first_region, widened_region
from gpuopt.bound.lagrangian.units import measure_units
from gpuopt.bound.linear.estimate import Estimate
from gpuopt.bound.linear.routing import Router
from gpuopt.plans.plan import PricedPlan
from gpuopt.plans.risk import scenario_weights
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.deadline import Deadline
from gpuopt.support.parameters import CHECKED, Count, Positive, Share


@dataclass(frozen=True, config=CHECKED)
class RelaxationParameters:
    """A gap here is that between the last closure and the master, as a share of the objective."""

    stages: Count = 5  # the first closures have so many long stages in place of the periods
    staged_rounds: Count = 4  # and last so many rounds
    band: Count = 2  # the next closures let a block move by so many periods
    least_band_effort: Share = 0.1  # a closure in a band takes at least this share of a whole one's time
    kept_proposals: Count = 4  # the master combines at most so many of the latest schedules
    most_cells: Count = 1500  # and fewer, if they would give it more cells than this
    routings: Count = 8  # at most so many are offered to the master in a round
    routing_tolerance: Share = 0.1  # but no more once they would gain less than this share of the gap
    routing_step: Share = 0.2  # of the way from the last routing's multipliers to the master's, which swing wildly
    rough_block_scenarios: Positive = 3e6  # the sample that the master sees at first
    fine_block_scenarios: Positive = 3e7  # and once the gap is below `fine_gap`
    first_gap: Share = 0.1  # assumed until a closure has measured it
    fine_gap: Share = 2e-2
    spread_gap: Share = 3e-3  # below this, each scenario gets multipliers of its own in every other round
    whole_gap: Share = 3e-4  # below this, the closures take the whole model, and so give a bound
    solved_gap: Share = 1e-4  # below this, the rounds end
    first_slack: Share = 1e-3  # that a bound at multipliers from merged blocks may give away, to come sooner
    later_weight_rate: Share = 0.1  # at which the weights of risk aversion move, once dates have been split
    tax_step: Share = 0.5  # of the way from each scenario's multipliers on its profit to its marginal rates
    shut_price: Positive = 100  # on the flows of an indicator that must be off, as a multiple of the usual price


_PARAMETERS = RelaxationParameters()


@dataclasses.dataclass
class RelaxationState:
    """All that the next round needs, but for the closures' flows. Its fields are replaced, never changed in place."""

    multipliers: Floats  # (S, T, L)
    region: TrustRegion
    combination: ConvexCombination  # the master's schedule
    purchases: Floats  # (K, T + 1) the master's, in fractions of a unit
    money: float  # the size of the objective, which gaps are shares of
    gap: float
    proposals: list[Proposal]  # the latest closures' schedules, oldest first
    value: float = -np.inf  # the master's
    bound: float = np.inf  # the lowest Lagrangian of the whole model so far
    rounds: int = 0
    is_whole: bool = False  # whether the closures have begun to take the whole model


@dataclasses.dataclass(frozen=True)
class Allowance:
    """What the relaxation may spend."""

    rounds: int
    deadline: Deadline  # for the rounds
    # The most that the last closure, which gives the bound, may take. The rounds end before their deadline by the time
    # that it is expected to need, but by no more than half of this.
    last_seconds: float
    rough_gap: float = 0  # the rounds end at this gap, if they reach it, with no last closure


class Relaxation:
    """Finds multipliers that make the Lagrangian low, and the fractional plan that goes with them."""

    def __init__(
        self,
        problem: Problem,
        envelope: Envelope,
        router: Router,
        allowance: Allowance,
        saved: RelaxationState | None,
        within: PricedPlan | None = None,
    ) -> None:
        """`within` confines it to the pushbacks of that plan, and is where it starts."""
        self.problem, self._envelope, self._router, self._allowance = problem, envelope, router, allowance
        self._model, self._deadline, variables = envelope.model, allowance.deadline, envelope.variables
        self.dates = Dates.any(problem.model.purchases, variables.indicators)
        self._variables = np.zeros((variables.others + 4 * variables.indicators, problem.periods))  # the master's
        self._lagrangian = Lagrangian(problem, envelope, router, within.plan.design if within else None)
        self._units = measure_units(problem, envelope, router)
        self.was_hurried = False  # whether the deadline ended its rounds
        self._proved_at: Floats | None = None  # the multipliers of the last closure on the whole model
        self.state = replace(saved) if saved else self._state_at(within) if within else self._first_state()

    def begin_near(self, other: RelaxationState) -> None:
        """Begin where the relaxation of a like study ended, if it has the same rows. None of its figures holds here."""
        own = self.state
        if own.rounds or other.multipliers.shape != own.multipliers.shape or not other.proposals:
            return
        self.state = replace(
            own,
            multipliers=self._envelope.settled(other.multipliers),
            region=widened_region(other.region, self._units),
            combination=other.combination,
            money=other.money,
            gap=_PARAMETERS.fine_gap,
            proposals=other.proposals,
            rounds=max(min(_PARAMETERS.staged_rounds, self._allowance.rounds - 2), 1),
        )

    def with_dates(self, dates: Dates) -> Self:
        """A relaxation of the plans with these dates. It begins where this one stands, and shares its closures."""
        other, state, rows = copy.copy(self), self.state, self._envelope.indicator_rows
        multipliers, may_work = state.multipliers.copy(), dates.may_work().T
        # Where an indicator must be off, no price on its flows is too high.
        shut = _PARAMETERS.shut_price * self._units.price[:, rows] * ~may_work
        multipliers[..., rows] = np.where(may_work & self.dates.may_work().T, multipliers[..., rows], shut)
        other.dates = dates
        other.state = replace(
            state,
            multipliers=multipliers,
            region=widened_region(state.region, self._units),
            gap=_PARAMETERS.fine_gap,
            value=-np.inf,
            bound=state.bound if dates.is_within(self.dates) else np.inf,
        )
        return other

    def go_on(self, allowance: Allowance, on_round: Callable[[], None], solved_gap: float, to_beat: float) -> None:
        """Solve it further, with closures on the whole model, until that gap is reached or the bound is too low."""
        state, self._deadline = self.state, allowance.deadline
        # On merged blocks no bound is proved, and another count of units changes the schedule little.
        is_quick = self._allowance.rough_gap and self.dates.allowed.all()
        for _ in range(min(allowance.rounds, 1) if is_quick else allowance.rounds):
            if not is_quick:
                self._adapt_to_scenarios(state.rounds + 1, rate=_PARAMETERS.later_weight_rate)
            if not self._improve_master():
                return
            if is_quick:
                state.bound = min(state.bound, self._close(self._band()))
            else:
                self._close_whole()
            state.rounds += 1
            on_round()
            if state.gap < solved_gap or state.bound < to_beat:
                return

    @property
    def priced_value(self) -> float:
        """What it is safe to expect of it, were it solved."""
        return min(self.state.value - self.state.region.held_back, self.state.bound)

    def indicator_flows(self) -> Floats:
        """(W, T): the mean of what each indicator counts, in the master's schedule."""
        rows = self._envelope.indicator_rows
        return self._routed()[..., rows].mean(axis=0).T if rows else np.zeros((0, self.problem.periods))

    @property
    def working(self) -> Floats:
        """(W, T): the master's share of each period in which an indicator is on."""
        variables = self._envelope.variables
        return self._variables[variables.others : variables.others + variables.indicators]

    @property
    def spans(self) -> Floats:
        """(W, 3, T): the master's share of each period as an indicator's first, as an idle one, and as its last."""
        variables = self._envelope.variables
        return self._variables[variables.others + variables.indicators :].reshape(-1, 3, self.problem.periods)

    def solve(self, on_round: Callable[[], None]) -> None:
        """Run rounds until they converge or the allowance is spent, and end with a closure on the whole model."""
        state, allowance, reserve = self.state, self._allowance, 0.0
        if not state.rounds:
            self._begin()
        for turn, number in enumerate(range(state.rounds + 1, allowance.rounds + 1)):
            began = time.perf_counter()
            self._adapt_to_scenarios(number, rate=2 / (turn + 2))
            is_improved = self._improve_master()
            improved = time.perf_counter()
            has_time = self._deadline.seconds_left() >= improved - began + reserve
            self.was_hurried = not has_time
            if not is_improved or number == allowance.rounds or not has_time:
                break
            effort = self._close_for_round(number)
            reserve = min(
                (time.perf_counter() - improved) / effort, allowance.last_seconds / 2 * (not allowance.rough_gap)
            )
            is_solved = state.is_whole and state.gap < _PARAMETERS.solved_gap
            state.rounds, state.is_whole = number, state.is_whole or state.gap < _PARAMETERS.whole_gap
            on_round()
            if is_solved or (number > _PARAMETERS.staged_rounds and state.gap < allowance.rough_gap):
                return
        if not (allowance.rough_gap or self._deadline.is_cancelled() or state.multipliers is self._proved_at):
            overrun = max(-self._deadline.seconds_left(), 0)
            self._deadline = self._deadline.after(allowance.last_seconds - overrun)
            self._close_whole()
            on_round()

    def prove(self, deadline: Deadline) -> None:
        """Find the bound at the multipliers as they are."""
        own, self._deadline = self._deadline, deadline
        self._close(band=None, spare=_PARAMETERS.first_slack * self.state.money)
        self._deadline = own

    @property
    def is_tight(self) -> bool:
        """Whether more rounds could hardly lower the bound."""
        state = self.state
        return state.bound - state.value + state.region.held_back < _PARAMETERS.whole_gap * state.money

    def _first_state(self) -> RelaxationState:
        problem = self.problem
        shape = problem.periods, len(problem.model.limits), problem.scenarios
        return RelaxationState(
            multipliers=self._envelope.multipliers(np.zeros(shape)),
            region=first_region(self._units),
            combination=ConvexCombination.of(problem.timing.latest, problem.periods),
            purchases=problem.model.purchases.fewest.astype(float),
            money=self._units.money * problem.periods,
            gap=_PARAMETERS.first_gap,
            proposals=[],
        )

    def _state_at(self, priced: PricedPlan) -> RelaxationState:
        state, period = self._first_state(), priced.plan.period
        if priced.multipliers is not None:
            state.multipliers = self._envelope.multipliers(priced.multipliers)
        combination, proposals = ConvexCombination.of(period, self.problem.periods), [Proposal(period, reach=1)]
        return replace(state, combination=combination, proposals=proposals, rounds=1, is_whole=True)

    def _begin(self) -> None:
        """Give the master the ultimate pit, in slices from the top, any of which it may mine in any period."""
        never = self.problem.periods
        schedule = self._lagrangian.in_stages(self.state.multipliers, 1, self._deadline)
        if schedule is None:
            return
        for _, deposit, blocks in self.problem.mines():
            pit = np.flatnonzero(schedule[blocks] < never)
            rank = np.argsort(np.argsort(-deposit.bench[pit], kind="stable"))
            schedule[blocks][pit] = rank * min(_PARAMETERS.stages, never) // max(len(pit), 1)
            deposit.precedence.slopes_alone.delay_to_fit(schedule[blocks], never)
        self._propose(schedule, reach=never)
        self._improve_master()  # multipliers start at 0, and move a radius at a time

    def _propose(self, schedule: Ints, reach: int) -> None:
        self.state.proposals = [*self.state.proposals, Proposal(schedule, reach)][-_PARAMETERS.kept_proposals :]

    def _close_for_round(self, number: int) -> float:
        """Solve the closure that suits this round. Returns its effort, as a share of one on the whole model."""
        periods = self.problem.periods
        if self.state.is_whole:
            self._close_whole()
            return 1
        if number > _PARAMETERS.staged_rounds:
            earliest, latest = band = self._band()
            self._close(band)
            return max(float((latest - earliest).mean()) / periods, _PARAMETERS.least_band_effort)
        stages = min(_PARAMETERS.stages, periods)
        if (schedule := self._lagrangian.in_stages(self.state.multipliers, stages, self._deadline)) is not None:
            self._propose(schedule, reach=-(-periods // stages))
        return stages / periods

    def _close_whole(self) -> None:
        """Lower the bound, and propose an exact schedule. On a large model that takes a second closure, which also
        shows how much the first gave away."""
        close = partial(self._close, values=self._router.block_values(self.state.multipliers))
        upper_bound = close(band=None)
        if not (self._lagrangian.is_exact or self._deadline.has_passed()):
            slack = upper_bound - close(self._band())
            if slack > _PARAMETERS.whole_gap * self.state.money and self._lagrangian.join_periods():
                close(band=None)

    def _close(self, band: tuple[Ints, Ints] | None, spare: float = 0, values: list[Floats] | None = None) -> float:
        """Solve a closure, propose its schedule and measure the gap. Only one with no band gives a bound. Returns
        the Lagrangian."""
        state = self.state
        value, schedule = self._lagrangian.at(
            state.multipliers, self.dates, band, self._deadline, state.combination.extent()[0], spare, values
        )
        if band is None:
            state.bound, self._proved_at = min(state.bound, value), state.multipliers
        if schedule is not None:
            self._propose(schedule, reach=1)
            state.money = max(abs(value), self._units.money)
        if schedule is not None and np.isfinite(state.value):
            state.gap = min((abs(min(value, state.bound) - state.value) + state.region.held_back) / state.money, 1)
        return value

    def _band(self) -> tuple[Ints, Ints]:
        """Each block's earliest and latest period near the convex combination. The period after the mine closes stands
        for "never", so that blocks can still join or leave the pit."""
        (begun, finished), never = self.state.combination.extent(), self.problem.periods
        closed = int(begun[begun < never].max(initial=0)) + 1
        earliest, latest = np.maximum(np.minimum(begun, closed) - _PARAMETERS.band, 0), finished + _PARAMETERS.band
        return earliest, np.where(latest > closed, never, np.minimum(latest, never))

    def _adapt_to_scenarios(self, number: int, rate: float) -> None:
        if self.problem.spec.risk_aversion:
            self._reweigh_scenarios(rate)
        is_close = np.isfinite(self.state.value) and self.state.gap < _PARAMETERS.spread_gap
        if self.problem.scenarios > 1 and is_close and number % 2 == 0:
            self._spread_multipliers()

    def _routed(self) -> Floats:
        """(S, T, L + 1): the outputs of the convex combination's rock."""
        state = self.state
        return Estimate(
            self._router, state.combination.loads, None, state.multipliers, _PARAMETERS.rough_block_scenarios
        ).at_centre[0]

    def _reweigh_scenarios(self, rate: float) -> None:
        """Move the weights towards those of the scenarios' ranks under the convex combination. Any mix of such weights
        gives a mean that is no lower than the study's objective, so each closure's bound is true."""
        state, router = self.state, self._router
        outputs = self._routed() + self._fixed_outputs(state.multipliers)
        values = outputs[..., -1].sum(axis=1) - (state.multipliers * outputs[..., :-1]).sum(axis=(1, 2))
        by_rank = len(values) * scenario_weights(self.problem.spec.risk_aversion, values)
        router.weights = router.weights + rate * (by_rank - router.weights)

    def _fixed_outputs(self, multipliers: Floats) -> Floats:
        """(S, T, L + 1): the outputs that do not come from rock."""
        problem, variables = self.problem, self._envelope.variables
        outputs = self._model.fixed_outputs(problem.model.purchases, self.state.purchases)[problem.path]
        if variables.outputs.size:
            outputs += variables.best(multipliers, self.dates, self._variables[: variables.others])
        return outputs

    def _spread_multipliers(self) -> None:
        state, tax = self.state, self._model.tax
        if tax:
            own = state.multipliers[..., tax.row]
            marginal = tax.marginal_rates(self._routed() + self._fixed_outputs(state.multipliers))
            own = own + _PARAMETERS.tax_step * (marginal - own)
            state.multipliers = self._envelope.settled(tax.with_multipliers(state.multipliers, own))
        state.multipliers = spread_multipliers(
            self._router, state.combination, self._fixed_outputs, state.multipliers, self._envelope, self._units
        )

    def _trim_and_partition(self) -> Partition:
        """Drop the oldest proposals until the partition is small enough. Only the latest keeps its reach."""
        state = self.state
        while True:
            *older, latest = state.proposals
            proposals = [*(replace(each, reach=0) for each in older), latest]
            partition = Partition(state.combination, self.problem.timing, proposals)
            if partition.cells <= _PARAMETERS.most_cells or not older:
                for blocks, benches in self._lagrangian.benches:
                    partition.limit_benches(blocks, benches)
                return partition
            state.proposals = state.proposals[1:]

    def _improve_master(self) -> bool:
        """Solve the master, with new routings of its pieces while they gain. False if it could not be solved."""
        state, deadline = self.state, self._deadline
        deadline.check_in()
        if not state.proposals or deadline.has_passed():
            return False
        partition, matrices = self._trim_and_partition(), self.problem.model.purchases
        block_scenarios = (
            _PARAMETERS.fine_block_scenarios if state.gap < _PARAMETERS.fine_gap else _PARAMETERS.rough_block_scenarios
        )
        estimate = Estimate(
            self._router, partition.loads, partition.pieces.shape[1], state.multipliers, block_scenarios
        )
        master = Master(
            self._envelope,
            matrices,
            self.dates,
            self._units,
            partition,
            state.multipliers,
            state.region.radius,
            self._router.weights,
        )
        master.offer(estimate.at_centre, 0)
        if not (solution := master.solve(deadline)):
            return False
        tolerance = _PARAMETERS.routing_tolerance * min(state.gap, _PARAMETERS.fine_gap) * state.money
        steady = state.multipliers
        for _ in range(_PARAMETERS.routings if self._router.has_choices else 0):
            deadline.check_in()
            steady = steady + _PARAMETERS.routing_step * (solution.multipliers - steady)
            gains = (master.offer(estimate.at(each), tolerance / 2) for each in (steady, solution.multipliers))
            if deadline.has_passed() or all(gain < tolerance for gain in gains):
                break
            solution = master.solve(deadline) or solution
        move = np.average(solution.multipliers - state.multipliers, axis=0, weights=self._router.weights)
        state.region = adapted_region(state.region, move, solution.held_back, self._units)
        state.multipliers, self._variables = self._envelope.settled(solution.multipliers), solution.variables
        state.combination, state.purchases, state.value = (
            partition.combination(solution.shares),
            solution.purchases,
            solution.value,
        )
        return True

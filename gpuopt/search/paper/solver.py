"""The solver of Goodfellow and Dimitrakopoulos (2015), sections 4 and 5."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from gpuopt.backend.codegen.moves import MoveKind, Neighbourhood, at_temperature
from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.move_batch import SAMPLE_ONLY, MoveBatch
from gpuopt.plans.plan import Plan, random_plan
from gpuopt.plans.valued import Valued
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.problem import Problem
from gpuopt.search.paper.pace import Pace
from gpuopt.search.paper.temperatures import temperature_for
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.search.run.run import Run
from gpuopt.search.run.swarm import SwarmSettings
from gpuopt.search.solver import Given, Solver, Start
from gpuopt.support.parameters import Count, Factor
from gpuopt.support.warnings import warn

_Fraction = Annotated[float, Field(gt=0, lt=1)]

_ALL_SCENARIOS_FROM = 0.9  # of the budget; a plan is returned with streams, and hard limits met, in every scenario
_LAST_STEP_AT = 0.7  # of a cooling that the budget hurries: by then it has added all the scenarios
_FITTING_ROUNDS = 20
_GIVEN_FROM = 1  # of a fitted cooling: where it begins with the user's schedule, which more heat would melt
_LARGEST_ON_GPU = 1 << 15  # blocks in a move; one team lists them, and no launch may run for long
_CANDIDATES = 10  # most moves are large, and so conflict
_LEAST_ACCEPTANCE = 1e-300  # its log must be finite


@dataclass(frozen=True)
class ScenarioStep:
    """The best objective on the first so many scenarios."""

    scenarios: int
    objective: float


@dataclass
class PaperState:
    """Where the paper's solver stands."""

    acceptance: float  # rho at the end of the last annealing run
    given: Plan | None  # the user's whole start
    restarted_at: int = 0  # the moves before this annealing run
    is_stable: bool = False  # whether more scenarios have stopped changing the objective
    scenario_steps: list[ScenarioStep] = field(default_factory=list)


class PaperSolver(Solver):
    """Annealing with restarts, a swarm on the streams, and scenarios added in steps."""

    name: Literal["paper"] = "paper"
    literal: bool = False  # True keeps the paper's pace and moves, however little the budget holds of them
    acceptance: _Fraction = 0.8  # rho, the mean probability of accepting a worsening move, at a restart
    cooling: _Fraction = 0.999  # the factor on rho...
    cool_every: Count = 100  # ...after each so many moves
    restart_every: Count = 600_000  # moves
    samples: Annotated[int, Field(ge=1, le=1_000_000)] = 1000  # of worsening moves, for each neighbourhood
    sinking_rate: Count = 2  # benches a period, by which a cone is spread
    swarm_every: Count = 100  # moves
    swarm: SwarmSettings = SwarmSettings()
    first_scenarios: Count = 5
    scenario_step: Count = 5  # added at each restart...
    stable_change: Factor = 0.005  # ...until the objective changes by less than this share

    def _pace(self, blocks: int) -> Pace:
        """A cooling of the user's own is taken literally too."""
        log_fall = math.log(self.cooling) * self.restart_every / self.cool_every
        printed = Pace(self.restart_every, log_fall, self.cool_every, self.swarm_every)
        is_own = {"cooling", "cool_every", "restart_every"} & set(self.model_dump(exclude_defaults=True))
        return printed if self.literal or is_own else printed.fitted(blocks)

    def capacity(self, problem: Problem, device: Device, precision: str) -> Capacity:
        largest = problem.blocks if device.is_host else min(problem.blocks, _LARGEST_ON_GPU)
        return Capacity(1, 1, self.swarm.particles, largest, self.samples, candidates=_CANDIDATES)

    def usual_step(self, run: Run[Any], recourse: Recourse) -> Callable[[], int]:
        pace = self._pace(run.problem.blocks)

        def step() -> int:
            recourse.refit(run.engine, self.swarm, pace.flight)
            return run.engine.mover.anneal(self._batch(pace, pace.cool_every, pace.odds, {}))

        return step

    def facts(self, state: PaperState, own: Valued, bound: float | None) -> dict[str, Any]:
        return {"scenario_steps": [[step.scenarios, step.objective] for step in state.scenario_steps]}

    def blank_plan(self, problem: Problem, clusterings: list[Clustering], random: np.random.Generator) -> Plan:
        return random_plan(problem, clusterings, random)

    def search(self, run: Run[PaperState], recourse: Recourse, start: Start) -> None:
        engine, all_scenarios, pace = run.engine, run.problem.scenarios, self._pace(run.problem.blocks)
        if (state := run.state) is None:
            run.state = state = PaperState(self.acceptance, start.plan if start.given is Given.PLAN else None)
            refines = pace.fits_budget and start.given is not Given.NOTHING
            state.acceptance *= math.exp(_GIVEN_FROM * pace.log_fall * refines)
            engine.weights.use_first(all_scenarios if refines else min(self.first_scenarios, all_scenarios))
            engine.slots.load(start.plan)
            run.end_step(engine.scorer.score())
            if refines and start.given is Given.SCHEDULE:
                self._fit_to_schedule(run, recourse, pace)
        while run.done < _ALL_SCENARIOS_FROM:
            is_first = not state.restarted_at
            rho = state.acceptance if is_first else self.acceptance
            state.acceptance = self._cool(run, state, recourse, rho, until=_ALL_SCENARIOS_FROM)
            if is_first and run.moves < pace.cooling_moves and not (pace.fits_budget or run.is_stopped):
                warn(
                    f"solver=paper made {run.moves:,} of the {pace.cooling_moves:,} moves of one cooling, so its plan "
                    "is still hot. Allow more time, or drop solver.literal and any cooling of your own."
                )
            self._record_step(run, state, run.return_to_best().objective)
            if not state.is_stable:
                engine.weights.use_first(min(engine.scenarios + self.scenario_step, all_scenarios))
                run.return_to_best()
        engine.weights.use_first(all_scenarios)
        run.return_to_best()
        run.end_step(recourse.refit(engine, self.swarm, pace.flight))
        while run.done < 1:
            self._cool(run, state, recourse, state.acceptance, until=1)
        if state.given:  # a plan that beat it on the first few scenarios may be worse on all of them
            engine.slots.load(state.given)
            run.end_step(engine.scorer.score())

    def _fit_to_schedule(self, run: Run[PaperState], recourse: Recourse, pace: Pace) -> None:
        """The other decisions begin at random, and the schedule would else be changed to suit them."""
        odds = {kind: 1.0 for kind in pace.odds if kind.neighbourhood is not Neighbourhood.SCHEDULE}
        plan = run.engine.slots.plan()
        moves = len(odds) * (plan.policy.size + plan.block_policy[0].size)
        for _ in range(_FITTING_ROUNDS):
            run.engine.mover.anneal(self._batch(pace, moves, odds, {}))
            run.end_step(recourse.refit(run.engine, self.swarm, pace.flight))

    def _record_step(self, run: Run[PaperState], state: PaperState, objective: float) -> None:
        """Note the best objective on the scenarios in use, and whether it is stable."""
        steps, scenarios = state.scenario_steps, run.engine.scenarios
        previous = steps[-1].objective if steps else math.nan
        state.is_stable |= bool(abs(objective - previous) < self.stable_change * abs(previous))
        state.scenario_steps = [*(s for s in steps if s.scenarios < scenarios), ScenarioStep(scenarios, objective)]

    def _cool(
        self, run: Run[PaperState], state: PaperState, recourse: Recourse, acceptance: float, until: float
    ) -> float:
        """Anneal from this rho until the next restart, or this share of the budget. Returns the rho at its end."""
        engine, pace = run.engine, self._pace(run.problem.blocks)
        self._sample_losses(run, pace)
        began = run.done * state.restarted_at / max(run.moves, 1)  # so that a resumed cooling knows it too
        rho, next_swarm = acceptance, run.moves - state.restarted_at + pace.swarm_every
        while (iteration := run.moves - state.restarted_at) < pace.cooling_moves and run.done < until:
            progress = (iteration - iteration % pace.cool_every) / pace.cooling_moves
            if pace.fits_budget and (by_budget := (run.done - began) / (until - began)) > progress:
                progress = by_budget
                self._add_scenarios(run, state, progress / _LAST_STEP_AT)
            rho = max(acceptance * math.exp(progress * pace.log_fall), _LEAST_ACCEPTANCE)
            temperatures = {each: temperature_for(losses, rho) for each, losses in engine.mover.losses().items()}
            moves = min(pace.cool_every - iteration % pace.cool_every, next_swarm - iteration)
            run.anneal(self._batch(pace, moves, pace.odds, temperatures))
            if run.moves - state.restarted_at >= next_swarm:
                next_swarm = run.moves - state.restarted_at + pace.swarm_every
                run.end_step(recourse.refit(engine, self.swarm, pace.flight))
            run.check_in()
        run.end_step(engine.scorer.score())
        state.restarted_at = run.moves
        return rho

    def _add_scenarios(self, run: Run[PaperState], state: PaperState, share: float) -> None:
        """Take the steps that are due at this share of them all. No restart will come to take them."""
        engine, steps = run.engine, math.ceil((run.problem.scenarios - self.first_scenarios) / self.scenario_step)
        due = min(self.first_scenarios + self.scenario_step * int(share * steps), run.problem.scenarios)
        if due > engine.scenarios and not state.is_stable:
            current = engine.slots.plan()
            engine.weights.use_first(due)
            run.return_to_best()
            engine.slots.load(current)
            run.end_step(engine.scorer.score())

    def _sample_losses(self, run: Run[PaperState], pace: Pace) -> None:
        """Value moves of each neighbourhood without making them, which gives its first temperature."""
        for neighbourhood in Neighbourhood:
            odds = {kind: share for kind, share in pace.odds.items() if kind.neighbourhood is neighbourhood}
            run.engine.mover.anneal(self._batch(pace, self.samples, odds, at_temperature(SAMPLE_ONLY)))

    def _batch(
        self, pace: Pace, moves: int, odds: Mapping[MoveKind, float], temperatures: Mapping[Neighbourhood, float]
    ) -> MoveBatch:
        return MoveBatch(moves, odds, temperatures, usual_sizes=pace.usual_sizes, sinking_rate=self.sinking_rate)

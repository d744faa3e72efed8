"""The solver of Goodfellow and Dimitrakopoulos (2015), sections 4 and 5."""

import math
from collections.abc import Callable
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
from gpuopt.search.paper.temperatures import temperature_for
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.search.run.run import Run
from gpuopt.search.run.swarm import SwarmSettings
from gpuopt.search.solver import Given, Solver, Start
from gpuopt.support.parameters import Count, Factor

_Fraction = Annotated[float, Field(gt=0, lt=1)]

# The six moves of section 4.2.
_EVEN_ODDS = dict.fromkeys(
    (MoveKind.BLOCK, MoveKind.CONE, MoveKind.BENCH, MoveKind.POLICY, MoveKind.PURCHASE, MoveKind.DELAY_PURCHASE), 1.0
)
_ALL_SCENARIOS_FROM = 0.9  # of the budget; a plan is returned with streams, and hard limits met, in every scenario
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

    def capacity(self, problem: Problem, device: Device, precision: str) -> Capacity:
        largest = problem.blocks if device.is_host else min(problem.blocks, _LARGEST_ON_GPU)
        return Capacity(1, 1, self.swarm.particles, largest, self.samples, candidates=_CANDIDATES)

    def usual_step(self, run: Run[Any], recourse: Recourse) -> Callable[[], int]:
        def step() -> int:
            recourse.refit(run.engine, self.swarm)
            return run.engine.mover.anneal(MoveBatch(self.swarm_every, _EVEN_ODDS, {}, sinking_rate=self.sinking_rate))

        return step

    def facts(self, state: PaperState, own: Valued, bound: float | None) -> dict[str, Any]:
        return {"scenario_steps": [[step.scenarios, step.objective] for step in state.scenario_steps]}

    def blank_plan(self, problem: Problem, clusterings: list[Clustering], random: np.random.Generator) -> Plan:
        return random_plan(problem, clusterings, random)

    def search(self, run: Run[PaperState], recourse: Recourse, start: Start) -> None:
        engine, all_scenarios = run.engine, run.problem.scenarios
        if (state := run.state) is None:
            run.state = state = PaperState(self.acceptance, start.plan if start.given is Given.PLAN else None)
            engine.weights.use_first(min(self.first_scenarios, all_scenarios))
            engine.slots.load(start.plan)
            run.end_step(engine.scorer.score())
        while run.done < _ALL_SCENARIOS_FROM:
            state.acceptance = self._cool(run, state, recourse, self.acceptance, until=_ALL_SCENARIOS_FROM)
            self._record_step(run, state, run.return_to_best().objective)
            if not state.is_stable:
                engine.weights.use_first(min(engine.scenarios + self.scenario_step, all_scenarios))
                run.return_to_best()
        engine.weights.use_first(all_scenarios)
        run.return_to_best()
        run.end_step(recourse.refit(engine, self.swarm))
        while run.done < 1:
            self._cool(run, state, recourse, state.acceptance, until=1)
        if state.given:  # a plan that beat it on the first few scenarios may be worse on all of them
            engine.slots.load(state.given)
            run.end_step(engine.scorer.score())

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
        engine = run.engine
        self._sample_losses(run)
        rho, next_swarm = acceptance, run.moves - state.restarted_at + self.swarm_every
        while (iteration := run.moves - state.restarted_at) < self.restart_every and run.done < until:
            rho = max(acceptance * self.cooling ** (iteration // self.cool_every), _LEAST_ACCEPTANCE)
            temperatures = {each: temperature_for(losses, rho) for each, losses in engine.mover.losses().items()}
            moves = min(self.cool_every - iteration % self.cool_every, next_swarm - iteration)
            run.anneal(MoveBatch(moves, _EVEN_ODDS, temperatures, sinking_rate=self.sinking_rate))
            if run.moves - state.restarted_at >= next_swarm:
                next_swarm = run.moves - state.restarted_at + self.swarm_every
                run.end_step(recourse.refit(engine, self.swarm))
            run.check_in()
        run.end_step(engine.scorer.score())
        state.restarted_at = run.moves
        return rho

    def _sample_losses(self, run: Run[PaperState]) -> None:
        """Value moves of each neighbourhood without making them, which gives its first temperature."""
        for neighbourhood in Neighbourhood:
            odds = {kind: share for kind, share in _EVEN_ODDS.items() if kind.neighbourhood is neighbourhood}
            run.engine.mover.anneal(
                MoveBatch(self.samples, odds, at_temperature(SAMPLE_ONLY), sinking_rate=self.sinking_rate)
            )

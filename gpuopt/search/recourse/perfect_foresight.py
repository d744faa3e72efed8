"""The paper's recourse: streams that are fitted to each scenario, and so know its future."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.backend.codegen.source import RecourseCode
from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.engine import Engine
from gpuopt.backend.engine.program import Program
from gpuopt.backend.engine.scorer import Score, Tuning
from gpuopt.plans import reference
from gpuopt.plans.operating_spans import with_streams, working
from gpuopt.plans.plan import Plan, stream_shares
from gpuopt.plans.streams import ShareTable, even_shares, normalized
from gpuopt.plans.valued import Valued
from gpuopt.problem.problem import Problem
from gpuopt.search.recourse.last_periods import fit_last_periods
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.search.run.run import Run
from gpuopt.search.run.scales import Scales
from gpuopt.search.run.swarm import Flight, SwarmSettings, fly_swarm
from gpuopt.support.deadline import NO_DEADLINE, Deadline
from gpuopt.support.parameters import CHECKED, Count, Positive, Share


@dataclass(frozen=True, config=CHECKED)
class FittingParameters:
    """Gradient steps fit the streams. `Tuning` explains its own fields."""

    # Between batches. Faster rates would make the periods swing between stockpiling and not, all at once.
    following: Tuning = Tuning(steps=12, smallest_step=3e-4, multiplier_rate=0.02, price_rate=0.02)
    moves_per_following_step: Count = 1000  # a long batch pays for more steps
    most_following_steps: Count = 30
    polishing: Tuning = Tuning(steps=100, smallest_step=1e-7, multiplier_rate=0.1, price_rate=0.02, keep_best=True)
    # The last fit takes each of its starts through levels of smoothing, from soft limits to stiff ones.
    first_smoothing: Positive = 3
    last_smoothing: Positive = 0.003
    levels: Count = 7
    rough_step: Share = 0.01  # the smallest step on a level, times its smoothing up to 1; a polish follows
    most_steps: Count = 200  # rough ones on each level
    hasty_steps: Count = 20  # in their place once the run is stopped
    fewest_steps: Count = 4
    moves_per_step: Count = 2000  # a short search gets a short fit
    random_starts: Count = 2  # besides the plan's own shares and even ones
    lopsidedness: Positive = 3  # the power of a random start's weights, so that it tends to favour one outlet
    swarm_spread: Share = 0.01  # of the flight that ends the fit, which searches only near the steps' result


class _PolicyProgram(Program):
    @property
    def code(self) -> RecourseCode:
        return RecourseCode("recourse/by_policy")


class PerfectForesight(Recourse):
    """It keeps a table of shares, and improves it by gradient steps and the swarm."""

    obeys_the_plan = True
    _parameters = FittingParameters()

    def program(self, problem: Problem) -> Program:
        return _PolicyProgram(problem)

    def follow(self, engine: Engine, step_factor: float = 1, moves: int = 0) -> list[Score]:
        parameters, tuning = self._parameters, self._parameters.following
        steps = min(max(moves // parameters.moves_per_following_step, tuning.steps), parameters.most_following_steps)
        return engine.scorer.tune_streams(
            tuning._replace(steps=steps, multiplier_rate=step_factor * tuning.multiplier_rate)
        )

    def polish(self, engine: Engine) -> list[Score]:
        return engine.scorer.tune_streams(self._parameters.polishing)

    def refit(self, engine: Engine, swarm: SwarmSettings, flight: Flight) -> list[Score]:
        for chain in range(engine.chains):
            fly_swarm(engine, chain, swarm, *flight)
        return engine.scorer.score()

    def close_plants(self, engine: Engine) -> None:
        fit_last_periods(engine, 0, self.polish)

    def finish(self, run: Run[Any], swarm: SwarmSettings) -> None:
        parameters = self._parameters
        affordable = max(run.moves // parameters.moves_per_step, parameters.fewest_steps)
        # A GPU is slow at the fine steps, so there the clock may leave starts untried.
        deadline = run.deadline().after(math.inf if run.engine.device.is_host else run.budget.seconds - run.seconds)
        self._fit_from_several_starts(run.engine, run.scales, min(affordable, self._steps(run.is_stopped)), deadline)
        run.end_step(run.engine.scorer.score())
        fly_swarm(run.engine, run.leader, swarm, per_scenario=True, spread=parameters.swarm_spread)
        run.end_step(run.engine.scorer.score())

    def confirm(self, problem: Problem, plan: Plan, device: Device) -> Valued:
        return Valued(problem, plan, reference.value_plan(problem, plan))

    def carry_over(self, plan: Plan, unseen: Problem, device: Device, precision: str, is_hasty: bool) -> Plan:
        mean = stream_shares(unseen, plan).mean(axis=2, keepdims=True)
        plan = replace(plan, streams=ShareTable(normalized(unseen, np.repeat(mean, unseen.scenarios, axis=2))))
        if not unseen.network.streams:
            return plan
        swarm = SwarmSettings()
        engine = self.engine(unseen, plan.clusterings, device, precision, Capacity(particles=swarm.particles))
        engine.slots.load(plan)
        scales = Scales(engine)
        engine.scorer.score()
        self._fit_from_several_starts(engine, scales, self._steps(is_hasty), NO_DEADLINE)
        self.close_plants(engine)
        fly_swarm(engine, 0, swarm, per_scenario=True, spread=self._parameters.swarm_spread)
        return replace(plan, streams=ShareTable(engine.slots.shares(0)))

    def _steps(self, is_hasty: bool) -> int:
        return self._parameters.hasty_steps if is_hasty else self._parameters.most_steps

    def _fit_from_several_starts(self, engine: Engine, scales: Scales, steps: int, deadline: Deadline) -> None:
        """Mixed stockpiles have local optima, so each scenario keeps the best shares that any start reaches. The engine
        must have scored its plan, and is left on that plan with those shares."""
        problem, parameters = engine.problem, self._parameters
        if not problem.network.streams:
            return
        plan, best_shares, best_scores = engine.slots.plan(), engine.slots.shares(0), engine.scorer.scenario_scores(0)
        weights = [engine.random.random(best_shares.shape) for _ in range(parameters.random_starts)]
        random_shares = [normalized(problem, each**parameters.lopsidedness) for each in weights]
        fine = parameters.polishing._replace(steps=steps // 2, price_rate=0)  # no batch follows to use the prices
        starts = [best_shares, even_shares(problem), *random_shares]
        if engine.indicators:  # a start that woke an idle plant could only lose
            inflow = reference.accumulate(problem, plan)
            for indicator in engine.indicators:
                is_off = ~working(problem, plan, indicator, inflow)
                starts = [with_streams(problem, each, indicator, is_off, np.zeros_like(is_off)) for each in starts]
        if engine.chains > 1:
            engine.slots.follow(0)
        for start in starts:
            engine.slots.load_shares(start)
            for smoothing in np.geomspace(parameters.first_smoothing, parameters.last_smoothing, parameters.levels):
                scales.set_smoothing(smoothing)
                engine.scorer.tune_streams(
                    Tuning(steps, parameters.rough_step * min(smoothing, 1), fine.multiplier_rate)
                )
                engine.scorer.tune_streams(fine)
                scores = engine.scorer.scenario_scores(0)
                if (scores > best_scores).any():
                    best_shares = np.where(scores > best_scores, engine.slots.shares(0), best_shares)
                    best_scores = np.fmax(scores, best_scores)
            deadline.check_in()
            if deadline.has_passed():
                break
        engine.slots.load_shares(best_shares)

"""The operating rule as a recourse, and how its prices are learned."""

from functools import partial
from typing import Any

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.engine import Engine
from gpuopt.backend.engine.program import Program
from gpuopt.backend.engine.scorer import Score, Tuning
from gpuopt.plans.plan import Plan
from gpuopt.plans.valued import Valued
from gpuopt.problem.problem import Problem
from gpuopt.search.recourse.operating_rule.kernels import Operating, Operator, RuleController, rule_controller
from gpuopt.search.recourse.operating_rule.operated import operated
from gpuopt.search.recourse.operating_rule.price_swarm import fly_price_swarm
from gpuopt.search.recourse.operating_rule.program import RuleProgram
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.search.run.run import Run
from gpuopt.search.run.swarm import Flight, SwarmSettings
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Floats
from gpuopt.support.deadline import NO_DEADLINE, Deadline
from gpuopt.support.parameters import CHECKED, Count, Positive, Share


@dataclass(frozen=True, config=CHECKED)
class LearningParameters:
    """A step moves the rule's prices, at a rate, towards the marginal values of the states that they led to. Taken
    whole, those would make every period swing between stockpiling and not."""

    # Between batches. With less leeway the mill is overfed and too little is stockpiled to learn from; with more, the
    # prices of limits that the rule can hardly hold jump between their bounds.
    following: Operating = Operating(leeway=0.2, rounds=6)
    following_rate: Share = 0.15
    multiplier_rate: Share = 0.15
    first_steps: Count = 20  # for a plan that has no rule yet
    polishing_steps: Count = 12
    polishing_rate: Share = 0.1
    # The last fit's rate falls from the first of these to the second.
    last_rates: tuple[Share, Share] = (0.2, 0.01)
    most_steps: Count = 200
    hasty_steps: Count = 10  # once the run is stopped
    fewest_steps: Count = 10
    moves_per_step: Count = 2000  # a short search gets a short fit
    steps_per_flight_step: Count = 4  # the swarm follows, with so many times fewer
    least_seconds: Positive = 0.5  # for both, if the time limit leaves less


class RuleRecourse(Recourse):
    """Its scores are those of the rule itself, but for a GPU's between two batches."""

    controller, obeys_the_plan = RuleController, False
    _parameters = LearningParameters()

    def program(self, problem: Problem) -> Program:
        return RuleProgram(problem)

    def study_fault(self, spec: Spec) -> str | None:
        for name, material in spec.materials.items():
            if material.is_per_block:
                return (
                    f"materials.{name}.clusters: 'operation: rule' decides by cluster, and 'blocks' makes none. "
                    "Give a number of clusters, or use 'operation: fitted'."
                )
        return None

    def follow(self, engine: Engine, step_factor: float = 1, moves: int = 0) -> list[Score]:
        """The moves that come next are guided by a run with leeway, which the next step learns from."""
        parameters, controller = self._parameters, rule_controller(engine)
        for step in range(parameters.first_steps if None in controller.rules[: engine.chains] else 0):
            _learn(engine, 2 / (step + 2))
            controller.run(parameters.following)
        _learn(engine, parameters.following_rate, step_factor * parameters.multiplier_rate)
        if engine.in_rounds:
            return _follow_by_period(engine, parameters.following)
        scores = engine.scorer.score()
        controller.run(parameters.following)
        return scores

    def polish(self, engine: Engine) -> list[Score]:
        return _fit(engine, np.full(self._parameters.polishing_steps, self._parameters.polishing_rate))

    def refit(self, engine: Engine, swarm: SwarmSettings, flight: Flight) -> list[Score]:
        """This comes every few moves, so the swarm is left for the finish."""
        return _fit(engine, np.array([self._parameters.polishing_rate]))

    def close_plants(self, engine: Engine) -> None:
        """The rule itself weighs a shutdown in every period."""

    def finish(self, run: Run[Any], swarm: SwarmSettings) -> None:
        parameters, engine = self._parameters, run.engine
        affordable = max(run.moves // parameters.moves_per_step, parameters.fewest_steps)
        steps = min(affordable, parameters.hasty_steps if run.is_stopped else parameters.most_steps)
        deadline = run.deadline().after(max(run.budget.seconds - run.seconds, parameters.least_seconds))
        run.end_step(_fit(engine, np.geomspace(*parameters.last_rates, steps), deadline))
        fly_price_swarm(engine, run.leader, swarm, steps // parameters.steps_per_flight_step, deadline)
        run.end_step(engine.scorer.score())

    def confirm(self, problem: Problem, plan: Plan, device: Device) -> Valued:
        return Valued(problem, *operated(problem, plan, Operator(problem, device), sets_policy=True))

    def why_not_carried(self, plan: Plan) -> str | None:
        cure = "Optimize with start= to give it one"
        return None if plan.rule else f"the study has 'operation: rule', and the plan has no rule.csv. {cure}"

    def carry_over(self, plan: Plan, unseen: Problem, device: Device, precision: str, is_hasty: bool) -> Plan:
        return operated(unseen, plan, Operator(unseen, device))[0]


def _follow_by_period(engine: Engine, following: Operating) -> list[Score]:
    """One team of a GPU would take long over the periods in order. So they decide at once, from the stock that the last
    decisions lead to. Those change little from step to step, and the scores are nearly the rule's own."""
    controller, carry_stock = rule_controller(engine), partial(engine.scorer.tune_streams, Tuning())
    carry_stock()
    controller.run(Operating(by_period=True))
    scores = carry_stock()
    for _ in range(2):  # leeway stockpiles otherwise, so the first run starts from the wrong stock
        controller.run(following._replace(by_period=True))
        carry_stock()
    return scores


def _learn(engine: Engine, rate: float, multiplier_rate: float = 0) -> None:
    """One step, from the decisions of the rule's last run."""
    controller = rule_controller(engine)
    for chain, foretold in enumerate(controller.foretold(engine.weights.by_chain, multiplier_rate)):
        controller.adopt(chain, foretold.blended_into(controller.rules[chain], rate))


def _fit(engine: Engine, rates: Floats, deadline: Deadline = NO_DEADLINE) -> list[Score]:
    """A step at each rate. Every chain ends on the best rule that it saw."""
    controller, best_scores = rule_controller(engine), engine.scorer.score()
    best_rules = controller.rules[: engine.chains]
    for rate in rates if controller.states else ():
        _learn(engine, rate)
        for chain, score in enumerate(engine.scorer.score()):
            if score > best_scores[chain]:
                best_scores[chain], best_rules[chain] = score, controller.rules[chain]
        if deadline.has_passed():
            break
    for chain, rule in enumerate(best_rules):
        controller.adopt(chain, rule)
    return engine.scorer.score()

"""The default solver: its settings, and what it asks of a device."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Literal

from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.capacity import Capacity, as_far_as_it_fits
from gpuopt.bound.closure.max_closure import compile_closure
from gpuopt.bound.linear.routing import compile_routing
from gpuopt.bound.tightening.emptying import compile_emptying
from gpuopt.model.linearity import why_no_bound
from gpuopt.model.model import Model
from gpuopt.plans.plan import Plan
from gpuopt.plans.valued import Valued
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.cuts import compile_cuts
from gpuopt.pushbacks.ramps.ground import compile_ramps
from gpuopt.pushbacks.walls import compile_walls
from gpuopt.search.annealing.alternatives import summary_of
from gpuopt.search.annealing.annealer import Annealer
from gpuopt.search.annealing.annealing_run import COLD
from gpuopt.search.annealing.state import DefaultState
from gpuopt.search.annealing.windows import most_windows
from gpuopt.search.default.block_search import BlockSearch, DefaultParameters
from gpuopt.search.pushbacks.search import PushbackSearch
from gpuopt.search.pushbacks.state import PushbackState
from gpuopt.search.recourse.choice import program_for
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.search.run.lead import Lead, Proof
from gpuopt.search.run.run import Run
from gpuopt.search.run.swarm import SwarmSettings
from gpuopt.search.solver import Solver, Start


class DefaultSolver(Solver):
    """Annealing runs from the rounded relaxation, on smooth limits and in parallel windows, with an exact finish."""

    name: Literal["default"] = "default"
    relaxation: bool = True  # False starts from an empty pit, and gives no bound
    swarm: SwarmSettings = SwarmSettings()
    keeps_pushbacks: ClassVar[bool] = True
    parameters: ClassVar[DefaultParameters] = DefaultParameters()

    def search(self, run: Run[Any], recourse: Recourse, start: Start) -> None:
        if run.problem.spec.has_pushbacks:
            search = PushbackSearch(run, recourse, start, self.parameters.pushbacks)
            search.search(lambda free, first: self._search_blocks(free, recourse, first), self.swarm)
        else:
            self._search_blocks(run, recourse, start)

    def _search_blocks(self, run: Run[DefaultState], recourse: Recourse, start: Start) -> None:
        """The search in which any block may move by itself."""
        BlockSearch(run, recourse, self.parameters).search(start, self.relaxation, self.swarm)

    def capacity(self, problem: Problem, device: Device, precision: str) -> Capacity:
        """Windows and tiles for a CPU's threads, or candidates for a GPU's teams; and as many chains as those left
        over and the memory allow."""
        program = program_for(problem)
        moves, teams = self.parameters.moves, device.teams(problem.scenarios)
        in_rounds = device.target(precision, problem.scenarios).in_rounds
        windows = most_windows(problem.periods, min(teams, moves.round_windows) if in_rounds else teams)
        largest = (self.parameters.pushbacks if problem.spec.has_pushbacks else moves).largest_move
        capacity = Capacity(1, windows, self.swarm.particles, min(problem.blocks, largest), loss_samples=0)
        if in_rounds:
            at_once = problem.blocks // moves.blocks_per_round_move
            capacity = capacity.filling(program, teams, at_once // moves.fewest_tries)
            tries = min(max(at_once // capacity.candidates, 1), moves.most_tries)
            capacity = replace(capacity, tries=tries, particles=self.swarm.filling(teams))
        else:
            if teams > windows and not problem.spec.has_pushbacks and program.is_linear:
                wanted = math.ceil(moves.tiles_per_worker * teams / windows)
                capacity = replace(capacity, tiles=max(min(wanted, problem.blocks // moves.blocks_per_tile), 1))
            capacity = replace(capacity, chains=max(teams // (windows * capacity.tiles), 1))
        return as_far_as_it_fits(program, device, precision, capacity, 0.5 if problem.spec.has_pushbacks else 1)

    def usual_step(self, run: Run[Any], recourse: Recourse) -> Callable[[], int]:
        annealer, cooling_point = (
            Annealer(run, recourse, self.parameters.moves),
            self.parameters.annealing.cooling_point_at(COLD),
        )
        run.scales.set_smoothing(cooling_point.smoothing)

        def step() -> int:
            before = run.moves
            annealer.follow_with_streams()
            annealer.anneal_in_windows(annealer.in_money(cooling_point.temperature), annealer.parameters.smooth_odds)
            return run.moves - before

        return step

    def why_no_bound(self, model: Model) -> str | None:
        return why_no_bound(model) if self.relaxation else "solver.relaxation is false"

    def facts(self, state: Any, own: Valued, bound: float | None) -> dict[str, Any]:
        facts: dict[str, Any] = (
            {"alternatives": summary_of(state.contenders, own, bound)} if state and state.contenders else {}
        )
        if not isinstance(state, PushbackState):
            return facts
        # A plan with pushbacks is a free one too.
        free = state.free_objective and max(state.free_objective, own.valuation.objective)
        facts |= {"ramp_cost": state.ramp_cost} if state.ramp_cost else {}
        return {**facts, "free_objective": free, "design_bound": state.design_bound}

    def without_bounds(self, state: Any) -> Any:
        if state and state.contenders:
            state = replace(state, contenders=[replace(each, bound=None) for each in state.contenders])
        return replace(state, design_bound=None) if isinstance(state, PushbackState) else state

    @property
    def borrows_plans(self) -> bool:
        return self.relaxation

    def lead(self, noted: Lead, state: Any, best: Plan, objective: float | None, bound: float | None) -> Lead:
        if isinstance(state, PushbackState):
            noted = replace(noted, free_plan=state.free.plan if state.free else None, plan_in_pushbacks=best)
            objective, multipliers = state.free_objective, state.free.multipliers if state.free else None
        else:
            noted = replace(noted, free_plan=best, shortfall=state and state.shortfall)
            multipliers = state and state.multipliers
        if bound is None or objective is None or multipliers is None:
            return noted
        return replace(noted, proof=Proof(bound, objective, multipliers))

    def compile(self, problem: Problem) -> None:
        if self.relaxation:
            compile_closure()
            compile_routing(problem)
        if self.relaxation and problem.model.stocks:
            compile_emptying()
        if problem.spec.has_pushbacks:
            compile_cuts()
            compile_walls()
        if problem.spec.has_ramps:
            compile_ramps()

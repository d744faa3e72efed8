"""The default solver's recipe. docs/method.md gives the reasons for each part."""

from dataclasses import replace
from typing import Any, ClassVar, Literal

from pydantic.dataclasses import dataclass

from gpuopt.backend.capacity import Capacity, bytes_needed
from gpuopt.backend.device import Device
from gpuopt.bound.closure import compile_closure
from gpuopt.bound.linearity import why_no_bound
from gpuopt.bound.routing import compile_routing
from gpuopt.design.cuts import compile_cuts
from gpuopt.design.walls import compile_walls
from gpuopt.model.problem import Problem
from gpuopt.parameters import CHECKED
from gpuopt.search.default.annealer import Annealer, MoveParameters
from gpuopt.search.default.cooling import COLD, Cooling, CoolingParameters
from gpuopt.search.default.finish import Finish, FinishParameters
from gpuopt.search.default.reheating import Reheating, ReheatingParameters
from gpuopt.search.default.relaxed_start import BoundParameters, relax
from gpuopt.search.default.repair import Repair, RepairParameters
from gpuopt.search.default.start import StartParameters, Starts
from gpuopt.search.default.state import CoolingPlace, DefaultState
from gpuopt.search.default.windows import most_windows
from gpuopt.search.operation import Operation
from gpuopt.search.pushbacks.search import PushbackParameters, PushbackSearch
from gpuopt.search.run import Run
from gpuopt.search.solver import Solver, Start
from gpuopt.search.swarm import SwarmSettings
from gpuopt.study.schema import Spec


@dataclass(frozen=True, config=CHECKED)
class DefaultParameters:
    """The tuning numbers of every part. They are multiples of a study's own sizes, so they are not user settings."""

    moves: MoveParameters = MoveParameters()
    start: StartParameters = StartParameters()
    bound: BoundParameters = BoundParameters()
    cooling: CoolingParameters = CoolingParameters()
    reheating: ReheatingParameters = ReheatingParameters()
    repair: RepairParameters = RepairParameters()
    finish: FinishParameters = FinishParameters()
    pushbacks: PushbackParameters = PushbackParameters()


class DefaultSolver(Solver):
    """Coolings from the rounded relaxation, on smooth limits and in parallel windows, with an exact finish."""

    name: Literal["default"] = "default"
    relaxation: bool = True  # False starts from an empty pit, and gives no bound
    swarm: SwarmSettings = SwarmSettings()
    keeps_pushbacks: ClassVar[bool] = True
    parameters: ClassVar[DefaultParameters] = DefaultParameters()

    def search(self, run: Run[Any], operation: Operation, start: Start) -> None:
        if run.problem.spec.has_pushbacks:
            search = PushbackSearch(run, operation, start, self.parameters.pushbacks)
            search.search(lambda free, first: self._search_blocks(free, operation, first), self.swarm)
        else:
            self._search_blocks(run, operation, start)

    def _search_blocks(self, run: Run[DefaultState], operation: Operation, start: Start) -> None:
        """The search in which any block may move by itself."""
        parameters = self.parameters
        annealer = Annealer(run, operation, parameters.moves)
        starts, cooling = Starts(annealer, parameters.start), Cooling(annealer, parameters.cooling)
        repair = Repair(annealer, parameters.repair, parameters.cooling.climate_at(COLD).softness)
        finish = Finish(annealer, repair, parameters.finish)

        annealer.discount_temperatures()
        state = run.state = run.state or starts.take_in(start)
        if self.relaxation:
            relax(run, state, parameters.bound)
        moves = parameters.cooling.whole_moves(run.problem.blocks, state.pit_blocks(run.problem))
        reheating = Reheating(annealer, parameters.reheating, moves)

        if state.cooling:
            cooling.take_up(state.cooling)
        while state.cooling or not state.coolings or annealer.has_time:
            best_before = run.best
            if not state.cooling:
                first = starts.for_next_cooling(state)
                run.engine.load(first.priced.plan, first.priced.multipliers)
                state.cooling = CoolingPlace(first.stage, moves * (COLD - first.stage), run.scales.sizes)
            cooling.cool(state.cooling, on_place=state.move_to)
            finish.settle()
            if run.best != best_before:
                state.prefer_start(state.coolings - state.is_given)
            state.coolings, state.cooling = state.coolings + 1, None
            if state.coolings >= parameters.reheating.after_coolings and run.problem.spec.capex:
                reheating.race_purchases()
        finish.finish_best(self.swarm)

    def capacity(self, problem: Problem, device: Device, precision: str) -> Capacity:
        """Windows for the device's workers, and as many chains as the workers left over and the memory allow."""
        moves = self.parameters.moves
        windows = most_windows(problem.periods, moves.windows_per_worker * device.workers)
        largest = (self.parameters.pushbacks if problem.spec.has_pushbacks else moves).largest_move
        capacity = Capacity(1, windows, self.swarm.particles, min(problem.blocks, largest))
        one, two = (bytes_needed(problem, device, precision, replace(capacity, chains=chains)) for chains in (1, 2))
        room = 1 + (device.free_bytes() - one) / (two - one)
        return replace(capacity, chains=max(int(min(device.workers / windows, room)), 1))

    def why_no_bound(self, spec: Spec) -> str | None:
        return why_no_bound(spec) if self.relaxation else "solver.relaxation is false"

    def compile(self, problem: Problem) -> None:
        if self.relaxation:
            compile_closure()
            compile_routing(problem)
        if problem.spec.has_pushbacks:
            compile_cuts()
            compile_walls()

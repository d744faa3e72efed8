"""The default solver's recipe for a plan in which any block may move by itself. docs/explanation/solvers.md gives the
reasons."""

from pydantic.dataclasses import dataclass

from gpuopt.search.annealing.annealer import Annealer, MoveParameters
from gpuopt.search.annealing.annealing_run import COLD, AnnealingParameters, AnnealingRun
from gpuopt.search.annealing.finish import Finish, FinishParameters
from gpuopt.search.annealing.reheating import Reheating, ReheatingParameters
from gpuopt.search.annealing.relaxed_start import BoundParameters
from gpuopt.search.annealing.relaxer import Relaxer
from gpuopt.search.annealing.repair import Repair, RepairParameters
from gpuopt.search.annealing.start import StartParameters, Starts
from gpuopt.search.annealing.state import AnnealingPlace, DefaultState
from gpuopt.search.exact.search import ExactParameters, ExactSearch, can_solve_exactly
from gpuopt.search.pushbacks.search import PushbackParameters
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.search.run.run import Run
from gpuopt.search.run.swarm import SwarmSettings
from gpuopt.search.solver import Start
from gpuopt.support.parameters import CHECKED


@dataclass(frozen=True, config=CHECKED)
class DefaultParameters:
    """The tuning numbers of every part. They are multiples of a study's own sizes, so they are not user settings."""

    moves: MoveParameters = MoveParameters()
    start: StartParameters = StartParameters()
    bound: BoundParameters = BoundParameters()
    annealing: AnnealingParameters = AnnealingParameters()
    reheating: ReheatingParameters = ReheatingParameters()
    repair: RepairParameters = RepairParameters()
    exact: ExactParameters = ExactParameters()
    finish: FinishParameters = FinishParameters()
    pushbacks: PushbackParameters = PushbackParameters()


class BlockSearch:
    def __init__(self, run: Run[DefaultState], recourse: Recourse, parameters: DefaultParameters) -> None:
        self._run, self._parameters = run, parameters
        self._annealer = annealer = Annealer(run, recourse, parameters.moves)
        self._starts, self._annealing = Starts(annealer, parameters.start), AnnealingRun(annealer, parameters.annealing)
        repair = Repair(annealer, parameters.repair, parameters.annealing.cooling_point_at(COLD).smoothing)
        self._finish = Finish(annealer, repair, parameters.finish)
        is_exact = can_solve_exactly(run.problem)
        self._exact = ExactSearch(run, parameters.exact, parameters.moves.search_until) if is_exact else None

    def search(self, start: Start, has_relaxation: bool, swarm: SwarmSettings) -> None:
        run, annealer, parameters = self._run, self._annealer, self._parameters
        annealer.discount_temperatures()
        state = run.state = run.state or self._starts.take_in(start)
        with Relaxer(run, state, parameters.bound) as relaxer:
            if has_relaxation:
                relaxer.begin()
            moves = parameters.annealing.whole_moves(run.problem.blocks, state.pit_blocks(run.problem))
            reheating = Reheating(annealer, parameters.reheating, moves)
            while state.annealing or not state.annealing_runs or annealer.has_time:
                best_before = run.best
                if not self._cool_next(state, moves, relaxer, reheating):
                    state.annealing = None
                    continue
                if run.best != best_before:
                    state.prefer_start(state.annealing_runs - state.is_given)
                state.annealing_runs, state.annealing = state.annealing_runs + 1, None
                if annealer.has_time:
                    relaxer.collect()
                if state.annealing_runs >= parameters.reheating.after_annealing_runs and run.problem.spec.capex:
                    reheating.race_purchases(state.multipliers)
            self._finish.finish_best(swarm)
            relaxer.end()

    def _cool_next(self, state: DefaultState, moves: int, relaxer: Relaxer, reheating: Reheating) -> bool:
        """Take the annealing run that is under way to its end, or else the next start. A whole one has these moves.
        False if better starts came meanwhile."""
        run, engine, exact, parameters = self._run, self._run.engine, self._exact, self._parameters.exact
        if not state.annealing:
            first = self._starts.for_next_annealing(state)
            if exact and not state.annealing_runs:
                exact.improve(first.priced, state.multipliers, moves, parameters.start_share)
            engine.slots.load(first.priced.plan, first.priced.multipliers)
            left = moves * (COLD - first.stage)
            state.annealing = AnnealingPlace(first.stage, left, run.scales.sizes, first.keeps_large_units)
        share = 1 - parameters.share if exact else 1
        if not self._annealing.cool(state.annealing, state.move_to, share, relaxer.has_renewed_starts):
            return False
        reheating.enter(self._finish.settle())
        if exact:
            exact.improve(engine.slots.priced_plan(run.leader), state.multipliers, moves)
            exact.improve(engine.slots.priced_plan(engine.slots.best), state.multipliers, moves)
        return True

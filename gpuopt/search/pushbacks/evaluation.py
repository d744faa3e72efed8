"""Valuing a candidate design: a short annealing run of its schedule, during which its walls may move."""

import dataclasses
import math
from collections.abc import Callable
from enum import Enum, auto
from itertools import count
from typing import Any

from pydantic.dataclasses import dataclass

from gpuopt.backend.engine.engine import Engine
from gpuopt.plans.plan import PricedPlan
from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.ordering import Orderer
from gpuopt.pushbacks.ramps.road_building import NoRoom
from gpuopt.pushbacks.ramps.rules import ramp_fault
from gpuopt.pushbacks.retiming import at_steady_pace
from gpuopt.pushbacks.schedule_constraints import WIDE_AIMS, has_short_periods, missed_aims
from gpuopt.pushbacks.shaping import Shaper
from gpuopt.search.annealing.annealer import MoveParameters
from gpuopt.search.annealing.annealing_run import COLD, AnnealingParameters, AnnealingRun, CoolingPoint
from gpuopt.search.annealing.finish import Finish, FinishParameters
from gpuopt.search.annealing.repair import Repair, RepairParameters
from gpuopt.search.annealing.state import AnnealingPlace
from gpuopt.search.pushbacks.ramp_moves import RampMover, RampParameters
from gpuopt.search.pushbacks.scheduler import FrontParameters, Scheduler
from gpuopt.search.pushbacks.small_benches import in_small_benches, reorder_small_benches
from gpuopt.search.pushbacks.state import ScheduledDesign
from gpuopt.search.pushbacks.wall_moves import WallMover, WallParameters
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.search.run.budget import Budget
from gpuopt.search.run.run import Run
from gpuopt.search.run.scales import Scales, Sizes
from gpuopt.search.run.watchers import Watchers
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.errors import GpuoptError
from gpuopt.support.parameters import CHECKED, Count, Factor, Positive, Share

_COOLING_POINTS = (
    CoolingPoint(stage=0.0, temperature=0.05, smoothing=4.0),
    CoolingPoint(stage=0.65, temperature=0.02, smoothing=1.5),
    CoolingPoint(stage=COLD, temperature=0.002, smoothing=0.02),
    CoolingPoint(stage=1.2, temperature=0.001, smoothing=1e-4),
)


@dataclass(frozen=True, config=CHECKED)
class CandidateParameters:
    moves: MoveParameters = MoveParameters()
    fronts: FrontParameters = FrontParameters()
    walls: WallParameters = WallParameters()
    ramps: RampParameters = RampParameters()
    annealing: AnnealingParameters = AnnealingParameters(
        cooling_points=_COOLING_POINTS, purchases_until=0.65, small_purchases_until=0.65, measure_every=COLD
    )
    repair: RepairParameters = RepairParameters()
    finish: FinishParameters = FinishParameters()
    batches: Count = 450  # of the fronts
    walls_until: Share = 0.7  # the stage
    cautious_from: Share = 0.5  # the stage at which a cautious candidate begins
    batches_per_step: Count = 25  # of the walls, so that the prices can follow them
    before_small_benches: Share = (
        0.3  # of its budget, for the annealing run, where small benches are reordered after it
    )
    paces: tuple[Share, ...] = (0.4, 0.6, 0.8)  # quantiles of a schedule's own rates
    shortfall_cost: Factor = 20  # points of the objective, for each point by which a wide share misses its aim
    first_narrow_cost: Positive = 0.05  # see ScheduledDesign


class Role(Enum):
    """What a candidate does about ramps. A guide is a design with none, whose walls leave room for them."""

    PLAN = auto()  # its design has those that it needs
    REFINING = auto()  # the same, and it begins cool, since hot walls between fixed ramps only fray
    GUIDE = auto()  # its design is a guide, and stays one
    LAYING = auto()  # it lays them into a guide
    SHAPING = auto()  # it moves the walls of a guide first
    HEEDLESS = auto()  # its walls leave them no room, which shows what they cost

    @property
    def gives_plan(self) -> bool:
        return self not in (Role.GUIDE, Role.HEEDLESS)

    @property
    def begins_as_guide(self) -> bool:
        return self in (Role.GUIDE, Role.LAYING, Role.SHAPING)


@dataclasses.dataclass(frozen=True)
class CandidateDesign:
    start: PricedPlan  # its design keeps the constraints; its schedule need not
    moves_walls: bool
    narrow_cost: float
    family: int
    seed: int
    budget: Budget  # it hurries if its batches would take more
    effort: float = 1  # a factor on its batches
    is_cautious: bool = False  # it begins half cooled, and its walls add nothing to the cost of departure
    role: Role = Role.PLAN
    is_scheduled: bool = False  # whether its schedule keeps the constraints too


class DesignEvaluator:
    """Runs candidates on an engine of its own, so that several can run side by side."""

    def __init__(
        self,
        engine: Engine,
        recourse: Recourse,
        sizes: Sizes,
        block_value: Floats,
        roomy: dict[int, Deposit],
        free_period: Ints,
        parameters: CandidateParameters,
    ) -> None:
        """`roomy` has each mine that is designed, with room for any ramps. `free_period` is the free plan's."""
        self._engine, self._recourse, self._sizes, self._block_value = engine, recourse, sizes, block_value
        self._parameters, problem = parameters, engine.problem
        mines = problem.mines_with_pushbacks()
        short = {mine: own.name for mine, own, blocks in mines if has_short_periods(own, free_period[blocks])}
        self._short = [blocks for mine, _, blocks in problem.mines() if mine in short]
        self._out_of_reach = {(name, "wide_by_period") for name in short.values()}  # of the aims
        self.orderer, self._scales = Orderer(problem, short), Scales(engine, sizes)
        self._shapers = {mine: Shaper(deposit, problem.periods) for mine, deposit, _ in problem.mines_to_design()}
        self._ramps = {
            mine: RampMover(deposit, roomy.get(mine, deposit), problem.periods, parameters.ramps)
            for mine, deposit, _ in problem.mines_with_ramps()
        }
        self.refusal: GpuoptError | None = None  # of the last candidate whose ramps did not fit

    def run(self, candidate: CandidateDesign, should_stop: Callable[[], bool]) -> tuple[ScheduledDesign | None, int]:
        """What came of the candidate, and the moves that it took. None if no schedule was found that keeps the
        constraints."""
        engine, parameters = self._engine, self._parameters
        engine.reseed(candidate.seed)
        run = Run[Any](engine, self._scales, candidate.budget, Watchers(should_stop=should_stop))
        moves = parameters.moves
        if in_small_benches(run.problem, candidate.start.plan).any():
            moves = dataclasses.replace(moves, search_until=parameters.before_small_benches)
        scheduler = Scheduler(run, self._recourse, moves, parameters.fronts, self.orderer, self._block_value)
        if not scheduler.load_nearest(candidate.start.plan, candidate.start.multipliers, candidate.is_scheduled):
            return None, 0
        role, narrow_cost, is_cautious = candidate.role, candidate.narrow_cost, candidate.is_cautious
        ramps, is_guide = {} if role is Role.HEEDLESS else self._ramps, role.begins_as_guide
        walls = WallMover(scheduler, self._shapers, narrow_cost, parameters.walls, is_cautious, ramps, is_guide)
        try:
            self._cool(scheduler, walls, candidate)
        except NoRoom as misfit:
            self.refusal = self._refusal(misfit.mine, str(misfit))
            return None, run.moves
        repair = Repair(scheduler, parameters.repair, parameters.annealing.cooling_point_at(COLD).smoothing)
        (finish := Finish(scheduler, repair, parameters.finish)).settle()
        self._close_up(scheduler, finish)
        if (is_loose := in_small_benches(run.problem, engine.slots.plan(engine.slots.best))).any():
            reorder_small_benches(scheduler, is_loose)
        found = self.judged(run, walls.narrow_cost, candidate.family)
        plan, merit = found.priced.plan, found.merit
        mined = int((plan.period < run.problem.periods).sum())
        for mine, deposit, blocks in run.problem.mines_with_ramps():
            own, is_mined = plan.design[blocks], plan.period[blocks] < run.problem.periods
            # Which pieces must be served depends on which are mined.
            if role.gives_plan and (fault := ramp_fault(deposit, own, is_mined)):
                self.refusal = self._refusal(deposit.name, fault)
                return None, run.moves
            if role is Role.GUIDE:
                merit -= self._ramps[mine].scatter_charge(own) * abs(found.merit) * is_mined.sum() / max(mined, 1)
        return dataclasses.replace(found, merit=merit), run.moves

    def _close_up(self, scheduler: Scheduler, finish: Finish) -> None:
        """Where periods are short, try the best schedule's order at a few steady paces."""
        run, slots, lengths = scheduler.run, self._engine.slots, self._engine.problem.calendar.length[1:]
        priced, tried = slots.priced_plan(slots.best), set[bytes]()
        for quantile in self._parameters.paces if self._short else ():
            period = priced.plan.period.copy()
            for blocks in self._short:
                period[blocks] = at_steady_pace(period[blocks], lengths, quantile)
            paced = dataclasses.replace(priced.plan, period=period)
            if (
                period.tobytes() not in tried
                and not run.is_stopped
                and scheduler.load_nearest(paced, priced.multipliers)
            ):
                tried.add(period.tobytes())
                finish.settle()

    def judged(self, run: Run[Any], narrow_cost: float, family: int) -> ScheduledDesign:
        """A run's best plan as a scheduled design."""
        assert run.best
        priced, parameters = run.engine.slots.priced_plan(run.engine.slots.best), self._parameters
        missed = missed_aims(run.problem, priced.plan.design, priced.plan.period)
        shortfall = sum(
            WIDE_AIMS[key] - share
            for deposit, key, share in missed
            if deposit.phases is None and (deposit.name, key) not in self._out_of_reach
        )
        charge = -math.expm1(-parameters.shortfall_cost * shortfall) * abs(run.best.objective)
        return ScheduledDesign(priced, run.best.feasible, run.best.objective - charge, narrow_cost, family)

    def _cool(self, scheduler: Scheduler, walls: WallMover, candidate: CandidateDesign) -> None:
        """One annealing run, in which the walls move now and then. Those of a guide cool first; then its ramps are
        laid, and they cool again. Raises NoRoom."""
        run, parameters, batches = scheduler.run, self._parameters, count(1)
        ramps, end, is_refining = parameters.ramps, parameters.walls_until, candidate.role is Role.REFINING
        stage = ramps.refining_from if is_refining else parameters.cautious_from * candidate.is_cautious
        annealing = AnnealingRun(scheduler, parameters.annealing)
        place = AnnealingPlace(stage, candidate.effort * parameters.batches * scheduler.batch_moves, self._sizes)

        def cool(first: float, last: float, progress: float, until: float = math.inf) -> None:
            """From stage `first` to `last` the walls cool, from this progress on."""

            def on_place(reached: AnnealingPlace) -> None:
                nonlocal place
                place = reached
                if candidate.moves_walls and next(batches) % parameters.batches_per_step == 0 and place.stage < last:
                    walls.step(progress + (1 - progress) * (place.stage - first) / (last - first))
                    run.best = None  # the candidate is judged on its last design, whose walls are at rest

            annealing.cool(place, on_place, is_outdated=lambda: place.stage >= until)

        if candidate.role not in (Role.LAYING, Role.SHAPING):
            return cool(0, ramps.refining_until if is_refining else end, ramps.rewarming * walls.heeds_ramps)
        laid_at = ramps.shaped_at if candidate.role is Role.SHAPING else 0  # then only the prices settle first
        cool(0, laid_at, 0, until=laid_at)
        walls.lay_ramps()
        run.best = None
        cool(laid_at, end, ramps.reheating)

    def _refusal(self, mine: str, fault: str) -> GpuoptError:
        return GpuoptError(f"{self._engine.problem.study.source}: mines.{mine}.pushbacks.ramp: {fault}")

"""Where the default solver stands: all that it needs to carry on from a checkpoint."""

from dataclasses import dataclass, replace

from gpuopt.bound.lagrangian.relaxation import RelaxationState
from gpuopt.plans.plan import Plan, PricedPlan
from gpuopt.problem.problem import Problem
from gpuopt.search.annealing.alternatives import Contender
from gpuopt.search.run.budget import Budget
from gpuopt.search.run.scales import Sizes
from gpuopt.support.arrays import Floats, Ints


@dataclass(frozen=True)
class AnnealingPlace:
    """A moment in an annealing run."""

    stage: float
    moves_left: float
    sizes: Sizes
    keeps_large_units: bool | None = None  # True if it does so however warm it is


@dataclass(frozen=True)
class Relaxed:
    """What came of the relaxation."""

    start: PricedPlan | None  # its solution, rounded; None if it found none
    budget: Budget  # the run's at the time
    rivals: list[PricedPlan] | None = None  # with other dates, and nearly as promising
    is_rough: bool | None = None  # True if they are from merged blocks, or from rounds that were hurried

    @property
    def starts(self) -> list[PricedPlan]:
        return [self.start, *(self.rivals or ())] if self.start else []


@dataclass
class DefaultState:
    """The default solver's `Run.state`."""

    fitted: Plan  # the user's plan, or a policy and purchases that suit the user's schedule or a top-down one
    first_schedule: Ints  # the user's, or one that mines nothing before it is due
    is_given: bool  # whether that schedule is the user's
    relaxation_began: float | None = None  # in the run's seconds
    relaxation: RelaxationState | None = None  # after its last round; dropped once more rounds would gain nothing
    relaxed: Relaxed | None = None  # None until the relaxation has given its starts
    is_proving: bool | None = None  # True while the relaxation's rounds go on beside the annealing runs
    annealing_runs: int = 0  # finished
    annealing: AnnealingPlace | None = None  # the one under way
    contenders: list[Contender] | None = None  # where the study has groups of options
    borrowed: Plan | None = None  # another job's of the batch, if it suits this study well enough to begin with
    shortfall: float | None = None  # in a batch, once the search has ended: see Lead

    @property
    def has_own_start(self) -> bool:
        """Whether a plan comes before the relaxation's."""
        return self.is_given or self.borrowed is not None

    def move_to(self, place: AnnealingPlace) -> None:
        """Note how far the annealing run has come."""
        self.annealing = place

    def prefer_start(self, place: int) -> None:
        """Let the relaxation's start in this place, if there is one, change places with the first."""
        if self.relaxed and 0 < place < len(starts := self.relaxed.starts):
            starts[0], starts[place] = starts[place], starts[0]
            self.relaxed = replace(self.relaxed, start=starts[0], rivals=starts[1:])

    def put_first(self, starts: list[PricedPlan]) -> None:
        """Let these come before the relaxation's other starts, of which those with the same purchases are dropped."""
        assert self.relaxed
        by_purchases: dict[bytes, PricedPlan] = {}
        for each in (*starts, *self.relaxed.starts):
            by_purchases.setdefault(each.plan.purchases.tobytes(), each)
        first, *rivals = by_purchases.values()
        self.relaxed = replace(self.relaxed, start=first, rivals=rivals or None)

    @property
    def multipliers(self) -> Floats | None:
        """(T, L, S): the relaxation's. Those of a finished annealing run are noisy, as its limits were stiff."""
        return self.relaxed.start.multipliers if self.relaxed and self.relaxed.start else None

    def pit_blocks(self, problem: Problem) -> int:
        """The blocks in the relaxation's pit; without one, all the model's."""
        start = self.relaxed and self.relaxed.start
        return int((start.plan.period < problem.periods).sum()) if start else problem.blocks

"""Where a search with pushbacks stands: all that it needs to carry on from a checkpoint."""

from dataclasses import dataclass, field

from gpuopt.plans.plan import Plan, PricedPlan
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.search.annealing.alternatives import Contender
from gpuopt.search.run.snapshot import Snapshot


@dataclass(frozen=True)
class ScheduledDesign:
    """A plan that keeps every pushback constraint, as a candidate left it."""

    priced: PricedPlan
    is_feasible: bool  # whether it meets the hard limits
    merit: float  # its objective, less a charge for wide shares that miss their aims
    narrow_cost: float  # what its walls last paid for a narrow block, in multiples of the cash flow per block
    family: int  # the candidate that began its design

    @property
    def rank(self) -> tuple[bool, float]:
        """Higher is better."""
        return self.is_feasible, self.merit


@dataclass
class PushbackState:
    """The default solver's `Run.state`, where a mine has pushbacks."""

    start: Plan  # the solver's blank plan, with as much of it replaced as the user gave
    given: str  # how much that is: the name of a `Given`
    free_search: Snapshot | None = None  # the search with no pushbacks, while it is under way
    free: PricedPlan | None = None  # its plan, once it has ended
    best_designs: list[ScheduledDesign] = field(default_factory=list)  # the best first, and one of each family
    candidates: int = 0
    free_objective: float | None = None  # of the free plan
    bounded_design: PushbackDesign | None = None
    design_bound: float | None = None  # no plan within that design is worth more
    contenders: list[Contender] | None = None  # their objectives are of plans in pushbacks
    guides: list[ScheduledDesign] | None = None  # as `best_designs`, with room for ramps that are yet to be laid
    ramp_cost: dict[str, float] | None = None  # as in the summary

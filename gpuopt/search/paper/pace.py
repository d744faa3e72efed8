"""How fast the paper's solver cools, and what it does between two steps: as printed, or fitted to the budget."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from gpuopt.backend.codegen.moves import MoveKind
from gpuopt.search.run.swarm import Flight

# The six moves of section 4.2.
_EVEN_ODDS = dict.fromkeys(
    (MoveKind.BLOCK, MoveKind.CONE, MoveKind.BENCH, MoveKind.POLICY, MoveKind.PURCHASE, MoveKind.DELAY_PURCHASE), 1.0
)
# The rest are our choices. Small moves are hundreds of times quicker than whole cones, and are accepted more often.
_ODDS = _EVEN_ODDS | {MoveKind.BLOCK: 20, MoveKind.POLICY: 20, MoveKind.PURCHASE: 0.2, MoveKind.DELAY_PURCHASE: 0.2}
_USUAL_SIZES = {MoveKind.BLOCK: 16, MoveKind.CONE: 32, MoveKind.BENCH: 24}
_MOVES_PER_BLOCK = 2000  # in a cooling, if the budget holds so many
_FALL = 0.07  # the factor on rho over a whole cooling; below that the plan no longer changes shape
_BATCHES_PER_FLIGHT = 8
_NEAR = Flight(per_scenario=True, spread=0.1)


@dataclass(frozen=True)
class Pace:
    cooling_moves: int
    log_fall: float  # of rho, over those
    cool_every: int
    swarm_every: int
    fits_budget: bool = False  # whether a cooling that the budget would cut short goes faster instead
    odds: Mapping[MoveKind, float] = field(default_factory=_EVEN_ODDS.copy)
    usual_sizes: Mapping[MoveKind, int] = field(default_factory=dict)
    flight: Flight = field(default_factory=Flight)

    def fitted(self, blocks: int) -> "Pace":
        """For a model of so many blocks."""
        swarm_every = max(self.swarm_every, blocks)  # more flights take more time than they repay
        moves = max(self.cooling_moves, _MOVES_PER_BLOCK * blocks), math.log(_FALL)
        batch = max(self.cool_every, swarm_every // _BATCHES_PER_FLIGHT)
        return Pace(*moves, batch, swarm_every, True, _ODDS, _USUAL_SIZES, _NEAR)

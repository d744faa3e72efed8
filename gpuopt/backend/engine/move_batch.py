"""What a batch of the annealer is asked with, and what is counted of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from gpuopt.backend.codegen.moves import MoveKind, Neighbourhood
from gpuopt.support.arrays import Ints

SAMPLE_ONLY = -1.0  # a temperature at which no move is accepted


@dataclass(frozen=True)
class MoveBatch:
    """The settings of one batch of the annealer."""

    moves: int  # over all windows of one chain
    odds: Mapping[MoveKind, float]  # relative; a kind that is left out is never drawn
    temperatures: Mapping[Neighbourhood, float]  # in money; 0 where left out
    smooth: bool = False  # the augmented Lagrangian in place of the exact penalties
    # (T + 1,) the window of each period and of "never". In windows, a change of stock is priced at its marginal value.
    # No move touches a period whose window is negative. None anneals all periods together, and carries such a change
    # through them exactly.
    owner: Ints | None = None
    usual_sizes: Mapping[MoveKind, int] = field(default_factory=dict)  # three moves in four shift no more blocks
    sinking_rate: int = 2  # benches a period, by which a cone is spread
    keeps_alternatives: bool = False  # whether each group of options must keep the one that it has

    def __post_init__(self) -> None:
        for keys, kind in ((self.odds, MoveKind), (self.usual_sizes, MoveKind), (self.temperatures, Neighbourhood)):
            for key in keys:
                if not isinstance(key, kind):
                    raise TypeError(f"{key!r} is not a {kind.__name__}")
        if not any(self.odds.values()) or min(self.odds.values()) < 0:
            raise ValueError("a batch's odds must be 0 or more, and not all 0")

    @property
    def kinds(self) -> set[MoveKind]:
        """Those that may be drawn."""
        return {kind for kind, odds in self.odds.items() if odds}


class Tiling(NamedTuple):
    """Tiles, as the kernels take them."""

    tile_of: Ints  # (N,) negative for a block that is held
    tile_cell: Ints  # (N,) the blocks' cells by tile, and then those that are held
    tile_start: Ints  # (tiles + 1,)


@dataclass(frozen=True)
class Tally:
    """Moves since the engine was made, in the order of MoveKind."""

    tried: Ints
    valued: Ints  # those that proved possible
    accepted: Ints  # and were committed
    dropped: Ints  # accepted in a round, but no longer possible or acceptable when their turn came

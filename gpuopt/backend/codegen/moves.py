"""The kinds of annealing move, from which the kernels' enums follow. kernels/anneal/moves.cuh proposes each."""

from enum import Enum, auto


class Neighbourhood(Enum):
    """The decision that a move changes. Each has a temperature of its own."""

    SCHEDULE = auto()
    POLICY = auto()
    PURCHASE = auto()


class MoveKind(Enum):
    """A kind of move, with its neighbourhood. Add new kinds last: the order decides which move a seed draws."""

    POLICY = Neighbourhood.POLICY, "send a cluster to another destination in one period"
    PURCHASE = Neighbourhood.PURCHASE, "change the number of units bought in one period"
    DELAY_PURCHASE = Neighbourhood.PURCHASE, "buy one unit at the next opportunity instead"
    ADVANCE_PURCHASE = Neighbourhood.PURCHASE, "buy one unit at the previous opportunity instead"
    BLOCK = Neighbourhood.SCHEDULE, "move a block on a period's boundary to its neighbour's period"
    CONE = Neighbourhood.SCHEDULE, "move any block to any period, and spread its cone over the periods next to that"
    BENCH = Neighbourhood.SCHEDULE, "move a connected piece of one bench to a neighbour's period"
    EXCHANGE = Neighbourhood.SCHEDULE, "swap blocks between two periods, so that both stay full"
    FRONT = Neighbourhood.SCHEDULE, "bring a pushback's next cuts forward, or put its last ones off"
    HANDOVER = Neighbourhood.SCHEDULE, "speed one pushback up and slow another down"

    def __init__(self, neighbourhood: Neighbourhood, description: str) -> None:
        self.neighbourhood, self.description = neighbourhood, description


FRONT_MOVES = (
    MoveKind.FRONT,
    MoveKind.HANDOVER,
)  # those that keep the pushback constraints; kernels/pushbacks/fronts.cuh has them
BLOCK_MOVES = tuple(k for k in MoveKind if k.neighbourhood is Neighbourhood.SCHEDULE and k not in FRONT_MOVES)


def at_temperature(temperature: float) -> dict[Neighbourhood, float]:
    """The same temperature for every neighbourhood."""
    return dict.fromkeys(Neighbourhood, temperature)


def move_declarations() -> str:
    """In C++: both enums, and `neighbourhood_of(kind)`."""
    kinds = "".join(f"  {kind.name},  // {kind.description}\n" for kind in MoveKind)
    neighbourhoods = ", ".join(f"{each.name}_MOVES" for each in Neighbourhood)
    # Two bits for each kind, so that the look-up needs neither a branch nor a table in memory.
    packed = sum(list(Neighbourhood).index(kind.neighbourhood) << 2 * place for place, kind in enumerate(MoveKind))
    return (
        f"enum MoveKind {{\n{kinds}}};\nenum Neighbourhood {{ {neighbourhoods} }};\n"
        'static_assert(MOVE_KINDS <= 32 && NEIGHBOURHOODS <= 4, "too many for neighbourhood_of");\n'
        f"DEVICE constexpr int neighbourhood_of(int kind) {{ return int({packed}ull >> 2 * kind & 3); }}\n"
    )

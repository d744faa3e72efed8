"""A dump's lifts as quantities. They fill in order, so all that the dump has received decides what each holds."""

from itertools import accumulate, pairwise

from gpuopt.expressions.terms import Cumulative, Name, Previous, Term, call
from gpuopt.study.schema import Location, Quantity, Spec
from gpuopt.study.values import Formula, as_timeline


def lift_name(dump: str, place: int) -> str:
    """Of the quantity that a period places on the lift."""
    return f"{dump} lift {place + 1}"


def received_name(dump: str) -> str:
    return f"{dump} received"


def filled_name(dump: str) -> str:
    """Of the quantity that the dump holds as a period ends."""
    return f"{dump} filled"


def floors(dump: Location) -> list[float]:
    """What the dump holds as each lift opens."""
    return list(accumulate((lift.capacity or 0 for lift in dump.lifts[:-1]), initial=0.0))[: len(dump.lifts)]


def placed_by_lift(name: str, dump: Location) -> list[Term]:
    """What a period places on each. The last takes any overflow.

    They are differences of what lies above each floor. With costs that rise, that leaves the bound a convex cost.
    """

    def placed_above(floor: float) -> Term:
        if not floor:
            return Name(received_name(name))
        above = call("max", call("subtract", Name(filled_name(name)), floor), 0.0)
        return call("subtract", above, Previous(above, max(dump.filled - floor, 0.0)))

    above = [placed_above(floor) for floor in floors(dump)]
    return [*(call("subtract", lower, upper) for lower, upper in pairwise(above)), *above[-1:]]


def dump_quantities(spec: Spec) -> dict[str, Quantity]:
    """What each dump with lifts receives, and what it holds, with its capacity as the limit."""
    quantities = {}
    for name, dump in spec.locations.items():
        if dump.lifts:
            key, last = f"locations.{name}.lifts", dump.lifts[-1].capacity
            quantities[received_name(name)] = Quantity.model_construct(
                value=Formula(key, Name(f"{name}.{spec.tonnage}"))
            )
            quantities[filled_name(name)] = Quantity.model_construct(
                value=Formula(key, call("add", Cumulative(Name(received_name(name))), float(dump.filled))),
                max=as_timeline(max(floors(dump)[-1] + last, dump.filled)) if last else None,
                surplus_cost=dump.overflow_cost,
                hard=bool(last and not dump.overflow_cost),
            )
    return quantities

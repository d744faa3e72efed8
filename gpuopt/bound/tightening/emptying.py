"""The best use of one mixed stockpile in one scenario, at given multipliers: it is emptied whole at some times, and
left alone at all others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuopt.bound.linear.linear_model import FlowArc, LinearModel
from gpuopt.bound.linear.paths import arcs_from
from gpuopt.native.binding import Binding, Function, Library, Struct
from gpuopt.support.arrays import Bools, Floats

_LIBRARY = Library(
    "bound/emptying.cpp",
    Struct(
        "Pile",
        unit_values="const double[periods, attributes, exits]",
        steps="double[periods, exits]",
        best="double[exits]",
        gain="double[exits]",
        **dict.fromkeys(("periods", "attributes", "outlets", "exits"), "int"),
    ),
    [],
    [
        Function(
            "add_gains",
            amounts="const double[attributes, count]",
            floor="const double[periods, count]",
            is_pledged="const bool[periods, count]",
            count="int",
        )
    ],
)


def compile_emptying() -> None:
    """Compile the kernel now, if the cache lacks it, and not on its first use."""
    _LIBRARY.compiled()


class Offer(NamedTuple):
    """n block-scenarios of one mine that may enter the pile."""

    unit_values: Floats  # (T, A, T + 1, outlets) as `unit_values` gives them
    amounts: Floats  # (A, n)
    floor: Floats  # (T, n) what each is paid by the closure, and so gains nothing by
    is_pledged: Bools  # (T, n) where the floor is below its value in a pile that does not mix


class Stay(NamedTuple):
    """The rock that enters from one period on leaves together, in a later one. Period T is never."""

    first: int
    emptied: int
    outlet: int


def outlets_of(model: LinearModel, pile: str) -> list[int]:
    """The arcs by which rock leaves it."""
    return [arc for arc in arcs_from(model.arcs, [(pile,)]) if len(model.arcs[arc].places) > 1]


def unit_values(model: LinearModel, priced: Floats, scenario: int, mine: str, pile: str) -> Floats:
    """(T, A, T + 1, outlets): the value of a unit of each attribute, by the period in which it goes from the mine to
    the pile, and the period and outlet by which it leaves. `priced` is the scenario's, of `RouteValues.priced_arcs`."""
    recovered, outlets = model.recovered[:, model.path[scenario]], outlets_of(model, pile)
    (entering,), staying = arcs_from(model.arcs, [(mine, pile)]), model.arcs.index(FlowArc((pile,), pile))
    periods, _, attributes = priced.shape
    held, so_far = recovered[:, entering].copy(), priced[:, entering].copy()
    values = np.zeros((periods, attributes, periods + 1, len(outlets)))
    for t in range(1, periods):
        values[:t, :, t] = so_far[:t, :, None] + held[:t, :, None] * priced[t, outlets].T
        so_far[:t] += held[:t] * priced[t, staying]
        held[:t] *= recovered[t, staying]
    values[:, :, periods] = so_far[..., None]
    return values


def stay_gains(offer: Offer) -> Floats:
    """(T, T + 1, outlets): what the offer gains over its floors in each `Stay`."""
    periods, attributes, _, outlets = offer.unit_values.shape
    sizes = {"periods": periods, "attributes": attributes, "outlets": outlets, "exits": (periods + 1) * outlets}
    steps = np.zeros((periods, sizes["exits"]))
    kernel = Binding(_LIBRARY, {}, sizes, unit_values=offer.unit_values.reshape(periods, attributes, -1), steps=steps)
    arrays = {name: np.ascontiguousarray(getattr(offer, name)) for name in ("amounts", "floor", "is_pledged")}
    kernel.call("add_gains", **arrays, count=offer.amounts.shape[1])
    return steps[::-1].cumsum(axis=0)[::-1].reshape(periods, periods + 1, outlets)


def best_stays(offers: Sequence[Offer]) -> tuple[float, list[Stay]]:
    """The most that the offers to one pile can gain together, and the stays that give it."""
    gains = np.sum([stay_gains(offer) for offer in offers], axis=0)
    by_end: list[tuple[float, list[Stay]]] = [(0.0, [])]
    for emptied in range(1, len(gains) + 1):
        totals = np.array([gain for gain, _ in by_end])[:, None] + gains[:emptied, emptied]
        first, outlet = map(int, np.unravel_index(totals.argmax(), totals.shape))
        by_end.append((float(totals.max()), [*by_end[first][1], Stay(first, emptied, outlet)]))
    return by_end[-1]

"""Booking the cost of an opening, an idle period or a closure from the past alone.

Whether a site is idle or closed shows only later. So a period books what is known by then, and later ones put it right.
The sum over the periods is exact, though a single period's booking is not its cash.
"""

from gpuopt.expressions.terms import CLOSES, OPENS, Event, Opening, Series, Term, call
from gpuopt.study.calendar import Calendar
from gpuopt.study.states import StateVariable
from gpuopt.support.arrays import Floats


def book(name: str, event: Event, cash: Floats, calendar: Calendar) -> tuple[Term, tuple[StateVariable, ...]]:
    """Each period's booking, and the state variables that it reads. `cash` is the event's in each period 0..T,
    discounted."""
    works = event.condition

    def state(opening: Opening, while_working: Term, while_idle: Term, first: float = 0) -> StateVariable:
        return StateVariable(opening.state, first, call("where", works, while_working, while_idle), is_booking=True)

    if event.kind == CLOSES:  # each working period books a closure after it, and takes back the last one's
        closure, booked = Series(calendar.paid_next(cash)), Opening(f"{name}: booked")
        if not event.has_begun:
            return call("multiply", works, call("subtract", closure, booked)), (state(booked, closure, booked),)
        for_period_0 = Series(cash * (calendar.period == 1))
        so_far = call("add", booked, for_period_0)
        booking = call("add", for_period_0, call("multiply", works, call("subtract", closure, so_far)))
        return booking, (state(booked, closure, so_far),)
    has_begun = Opening(f"{name}: has begun")
    beginning = state(has_begun, 1.0, has_begun, float(event.has_begun))
    if event.kind == OPENS:
        return call("multiply", works, call("multiply", Series(cash), call("subtract", 1.0, has_begun))), (beginning,)
    owed = Opening(f"{name}: owed")  # idle periods are paid for once work begins again
    owing = state(owed, 0.0, call("add", owed, call("multiply", Series(cash), has_begun)))
    return call("multiply", works, owed), (beginning, owing)

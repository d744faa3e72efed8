"""The income tax as terms and state variables. docs/explanation/model.md has the equations.

An idle period and a closure are costs that lower the profit, but whether a site that stands still is idle or closed
shows only later. So the losses are carried once for each *outlook*: each set of the sites that will work again. The
periods book the tax of the outlook in which none will, and put that right whenever one does.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from gpuopt.expressions.functions import TAX_SWITCH
from gpuopt.expressions.terms import CLOSES, IDLES, OPENS, RESUMES, Event, Name, Opening, Series, Term, call, total
from gpuopt.model.model import PricedTerm
from gpuopt.study.calendar import Calendar
from gpuopt.study.finance import DEPRECIATION, LOSSES, PROFIT, TAX
from gpuopt.study.schema import Tax
from gpuopt.study.states import StateVariable

MOST_STOPPING_SITES = 6  # each doubles the outlooks

Outlook = tuple[bool, ...]  # for each site with an idle or a closure cost, whether it works in some later period


class TaxTerms(NamedTuple):
    quantities: dict[str, Term]
    booking: Term | None  # see PricedTerm
    states: list[StateVariable]


def tax_terms(tax: Tax, calendar: Calendar, priced: Sequence[PricedTerm], quantities: Mapping[str, Term]) -> TaxTerms:
    """`priced` has the lines that count towards the profit. Raises ValueError if there would be too many outlooks."""
    events = [(each.price, term) for each in priced if isinstance(term := quantities[each.quantity], Event)]
    sites = list(dict.fromkeys(event.condition for _, event in events if event.kind != OPENS))
    if len(sites) > MOST_STOPPING_SITES:
        raise ValueError(
            f"tax: it can go with idle and closure costs at {MOST_STOPPING_SITES} sites at most, and {len(sites)} have "
            "them. Give those of sites that stop together to one of them."
        )
    sales = [call("multiply", each.price, Name(each.quantity)) for each in priced if each.booking is None]
    before_events, past = call("subtract", total(sales), Name(DEPRECIATION)), _Past()
    outlooks = [tuple(bool(number >> place & 1) for place in range(len(sites))) for number in range(2 ** len(sites))]
    closed = outlooks[0]

    def opening(name: str, outlook: Outlook) -> Term:
        """A site that works in this period was, as the period began, one that would work again."""
        conditions = [1.0 if resumes else works for resumes, works in zip(outlook, sites, strict=True)]
        return _selected(conditions, lambda each: 0.0 if (name, each) == (_OWED, closed) else Opening(_key(name, each)))

    profit, paid, losses = dict[Outlook, Term](), dict[Outlook, Term](), dict[Outlook, Term]()
    for outlook in outlooks:
        resuming = {works for resumes, works in zip(outlook, sites, strict=True) if resumes}
        due = [
            (price, event)
            for price, event in events
            if event.kind != (CLOSES if event.condition in resuming else IDLES)
        ]
        profit[outlook] = total([before_events, *(call("multiply", price, past.dates(event)) for price, event in due)])
        left = call("subtract", profit[outlook], opening(LOSSES, outlook))
        is_taxed = call(TAX_SWITCH, left, 0.0)
        paid[outlook] = call("where", is_taxed, call("multiply", left, tax.rate), 0.0)
        losses[outlook] = call("where", is_taxed, 0.0, call("negative", left))
    states = [StateVariable(_key(LOSSES, each), tax.opening_losses, losses[each]) for each in outlooks]

    # What an outlook has cost so far, beyond what has been booked.
    discount = Series(calendar.discount)
    owed = {each: call("add", opening(_OWED, each), call("multiply", paid[each], discount)) for each in outlooks}
    for outlook in outlooks[1:]:
        states.append(StateVariable(_key(_OWED, outlook), 0.0, call("subtract", owed[outlook], owed[closed]), True))
    in_truth: list[Term] = [Event(RESUMES, works) for works in sites]
    terms = {PROFIT: profit, LOSSES: losses, TAX: paid}
    return TaxTerms(
        {name: _selected(in_truth, by_outlook.__getitem__) for name, by_outlook in terms.items()},
        call("negative", opening(_OWED, closed)) if sites else None,
        states + past.states,
    )


_OWED = "tax owed"


def _key(name: str, outlook: Outlook) -> str:
    resuming = [str(place) for place, resumes in enumerate(outlook, 1) if resumes]
    return f"{name}: resuming {' '.join(resuming)}" if resuming else name


def _selected(conditions: Sequence[Term], term_of: Callable[[Outlook], Term], known: Outlook = ()) -> Term:
    """The term of the outlook that these conditions spell out."""
    if len(known) == len(conditions):
        return term_of(known)
    condition, resuming = conditions[len(known)], _selected(conditions, term_of, (*known, True))
    if condition == 1:
        return resuming
    return call("where", condition, resuming, _selected(conditions, term_of, (*known, False)))


class _Past:
    """What the events' dates need to be remembered."""

    def __init__(self) -> None:
        self.states: list[StateVariable] = []
        self.dates = cache(self._work_out_dates)

    def _work_out_dates(self, event: Event) -> Term:
        """1 in the periods of the event: of an idle period if the site will work again, and of a closure if not."""
        works, before = event.condition, Opening(f"tax event {len(self.states) + 1}: has worked")
        update = works if event.kind == CLOSES else call("or", before, works)
        self.states.append(StateVariable(before.state, float(event.has_begun), update, is_booking=True))
        return call("greater", works, before) if event.kind == OPENS else call("greater", before, works)

"""What a name means in `quantities` and `recovery`."""

from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple

from gpuopt.expressions.terms import Term, names
from gpuopt.study.schema import Spec
from gpuopt.support.errors import suggest

Kind = Literal["period", "length", "constant", "quantity", "units", "mined", "arriving", "leaving", "moved", "stock"]
FIXED_KINDS = ("period", "length", "constant")  # no plan changes these


class Reference(NamedTuple):
    """A name, taken apart: `pit.to.mill.cu` has the kind "moved", the subject pit, the target mill and the attribute
    cu."""

    kind: Kind
    subject: str = ""
    attribute: str = ""
    target: str = ""


def resolve(spec: Spec, dotted: str) -> Reference:
    """What a dotted name refers to. Raises ValueError for one that means nothing."""

    def known(name: str, what: str, choices: Collection[str]) -> str:
        if name not in choices:
            within = "" if name == dotted else f" in '{dotted}'"
            raise ValueError(f"unknown {what} '{name}'{within}. {suggest(name, choices)}")
        return name

    def attribute(name: str) -> str:
        return known(name, "attribute", spec.attributes)

    places = [*spec.mines, *spec.locations]
    match dotted.split("."):
        case ["period"]:
            return Reference("period")
        case [name] if name in spec.constants:
            return Reference("constant", name)
        case [name] if name in spec.attributes and name not in spec.quantities:
            raise ValueError(f"the attribute '{name}' needs a place. Write, for one, '{places[0]}.{name}'")
        case ["length"] if "length" not in spec.quantities:
            return Reference("length")
        case [name]:
            return Reference("quantity", known(name, "name", [*spec.quantities, *spec.constants, "period"]))
        case [option, "units"] if option in spec.capex or "units" not in spec.attributes:
            return Reference("units", known(option, "capex option", spec.capex))
        case [place, name]:
            kind: Kind = "mined" if known(place, "mine or location", places) in spec.mines else "arriving"
            return Reference(kind, place, attribute(name))
        case [location, "out", name]:
            return Reference("leaving", known(location, "location", spec.locations), attribute(name))
        case [pile, "stock", name]:
            piles = [name for name, location in spec.locations.items() if location.stockpile]
            return Reference("stock", known(pile, "stockpile", piles), attribute(name))
        case [source, "to", target, name]:
            known(source, "mine or location", places)
            outlets = spec.destinations if source in spec.mines else spec.locations[source].to
            return Reference("moved", source, attribute(name), known(target, f"outlet of {source}", outlets))
    raise ValueError(
        f"unknown name '{dotted}'. Write PLACE.ATTRIBUTE, PLACE.out.ATTRIBUTE, PILE.stock.ATTRIBUTE, "
        "PLACE.to.LOCATION.ATTRIBUTE or OPTION.units."
    )


def references_in(spec: Spec, terms: Iterable[Term]) -> set[Reference]:
    """All that these expressions read, through any quantities."""
    found: set[Reference] = set()
    waiting = list(terms)
    while waiting:
        for reference in {resolve(spec, dotted) for dotted in names(waiting.pop())} - found:
            found.add(reference)
            waiting += [spec.quantities[reference.subject].value.term] if reference.kind == "quantity" else []
    return found

"""The places whose standing still saves something: a fixed cost, a closure, or a limit that then does not apply."""

from dataclasses import dataclass
from itertools import combinations

from gpuopt.expressions.terms import OPENS
from gpuopt.model.canonical.forms import EventCost, Step, atoms_within
from gpuopt.model.canonical.objective import objective_of
from gpuopt.model.model import Model
from gpuopt.study.links import Link, standing_still
from gpuopt.study.references import Reference
from gpuopt.study.schema import Spec

_MOST_COMBINED = 3


@dataclass(frozen=True)
class Indicator:
    """It is on in a period in which any of its flows is above 0."""

    step: Step
    still: frozenset[Link]  # the links that must carry nothing for it to be off; of an area, none
    has_span: bool  # false where only its first period costs anything

    @property
    def flows(self) -> list[Reference]:
        return list(self.step.of.varying)


def indicators_of(model: Model) -> list[Indicator]:
    """Those of the model, as far as it is recognized."""
    spec, objective = model.spec, objective_of(model)
    cash, conditions = objective.cash, [limit.condition for limit in model.limits if limit.condition]
    forms = [cash, *(each.excess for each in objective.charges), *map(objective.recognizer.fold, conditions)]
    openings = cash.only(lambda atom: isinstance(atom, EventCost) and atom.function == OPENS)
    dated = [atom.step for atom in cash if isinstance(atom, EventCost)]
    lasting, found = atoms_within(cash - openings, *forms[1:]), []
    for atom in atoms_within(*forms):
        if isinstance(atom, Step) and atom.counts_flows and (atom in dated or not (cash[atom] > 0).any()):
            whole = [flow for flow in atom.of.varying if flow.kind != "mined" or flow.attribute == spec.tonnage]
            found.append(Indicator(atom, frozenset(standing_still(spec, whole)), atom in lasting))
    return found


def shutdowns(spec: Spec, indicators: list[Indicator]) -> list[frozenset[Link]]:
    """The sets of links that a period may stop, to turn indicators off. What the mines dig is not its choice."""
    stops = []
    for indicator in indicators:
        plants = [flow for flow in indicator.flows if flow.kind != "mined"]
        stops += [frozenset(standing_still(spec, plants))] if plants and indicator.has_span else []
    sizes = range(1, len(stops) + 1) if len(stops) <= _MOST_COMBINED else (1, len(stops))
    return list(dict.fromkeys(frozenset().union(*each) for size in sizes for each in combinations(stops, size)))

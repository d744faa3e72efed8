"""Which links of a study's network a flow runs along, and which stand still together."""

from collections.abc import Iterable

from gpuopt.study.references import Reference
from gpuopt.study.schema import Spec

Link = tuple[str, str]  # a source and its target


def links(spec: Spec) -> list[Link]:
    """Every source with each of its targets."""
    routes = [(mine, destination) for mine in spec.mines for destination in spec.destinations]
    return routes + [(name, target) for name, location in spec.locations.items() for target in location.to]


def links_of(spec: Spec, flow: Reference) -> set[Link]:
    """The flow is 0 if nothing moves along these. A stock has none."""
    is_source = flow.kind in ("mined", "moved") or (flow.kind == "leaving" and spec.locations[flow.subject].stockpile)
    own = (link for link in links(spec) if link[0 if is_source else 1] == flow.subject and flow.kind != "stock")
    return {link for link in own if flow.target in ("", link[1])}


def standing_still(spec: Spec, flows: Iterable[Reference]) -> set[Link]:
    """The links along which nothing can move if none of these flows does."""
    still, every = {link for flow in flows for link in links_of(spec, flow)}, links(spec)
    processors = [name for name, location in spec.locations.items() if location.to and not location.stockpile]
    for name in processors * len(processors):
        sides = [{link for link in every if link[end] == name} for end in (0, 1)]
        if any(side <= still for side in sides):
            still = still.union(*sides)
    return still


def downstream(spec: Spec, starts: Iterable[str]) -> set[str]:
    """These locations, and all that they lead to."""
    reached = set(starts)
    while onward := {outlet for name in reached for outlet in spec.locations[name].to} - reached:
        reached |= onward
    return reached

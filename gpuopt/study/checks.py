"""The checks that span a study's sections. Each raises ValueError with the key and the cure."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import combinations

import numpy as np

from gpuopt.expressions.arithmetic import compute
from gpuopt.expressions.terms import Call, Cumulative, Name, Previous, Term, has_lookback, names, text_tests, walk
from gpuopt.study.calendar import Calendar, period_lengths
from gpuopt.study.cost_lines import (
    added_quantities,
    area_attribute,
    area_conditions,
    as_seen_by,
    cost_lines,
    own_attributes,
    works,
)
from gpuopt.study.finance import finance_keys
from gpuopt.study.haulage import HAULS, check_hauls, hauls_of
from gpuopt.study.history import history_keys, key_of
from gpuopt.study.lifts import dump_quantities
from gpuopt.study.references import resolve
from gpuopt.study.schema import Spec
from gpuopt.study.values import Timeline, as_timeline
from gpuopt.support.errors import suggest

MAX_CLUSTERS = 30_000  # the kernels hold a cluster in 16 bits
CELL_VOLUME = "cell_volume"  # of a row's block or sub-block, unless the study has a name of its own like it
_EQUALITY = ("equal", "not_equal")
_QUANTITY_SETTINGS = ("price", "min", "max", "shortage_cost", "surplus_cost")


def check_study(spec: Spec) -> None:
    """Raise ValueError at the first fault of a study that has not been given its cost lines yet."""
    _check_names_differ(spec)
    _check_list_length(spec, "period_length", spec.period_length)
    period_lengths(spec.period_length, spec.periods)
    _check_sites(spec)
    _check_network(spec)
    _check_needs(spec)
    _check_lookbacks(spec)
    _check_timelines(spec)
    _check_block_expressions(spec)
    check_hauls(spec)
    _check_flow_expressions(spec)
    _check_cycles(spec)
    _check_costs(spec)
    _check_what_is_carried(spec)
    _check_presentation(spec)
    _check_deterministic(spec)
    if spec.mining_width and not all(mine.block_size for mine in spec.mines.values()):
        raise ValueError("mining_width: it needs a grid. Give every mine its block_size.")
    if len(spec.mines) * sum(material.cluster_count for material in spec.materials.values()) > MAX_CLUSTERS:
        raise ValueError(f"materials: more than {MAX_CLUSTERS:,} clusters over all mines. Use fewer.")


def block_terms(spec: Spec) -> Iterator[tuple[str, Term, list[str]]]:
    """Every expression over blocks: its key, its tree and the attributes that it can see."""
    attributes = own_attributes(spec)
    for index, name in enumerate(attributes):
        yield f"attributes.{name}", spec.attributes[name].term, attributes[:index]
    for name, label, where in area_conditions(spec):
        yield f"mines.{name}.areas.{label}.where", where.term, attributes
    for name, material in spec.materials.items():
        if material.where:
            yield f"materials.{name}.where", material.where.term, attributes
        for formula in material.cluster_on or ():
            yield f"materials.{name}.cluster_on", formula.term, attributes


def _require_known(key: str, used: Iterable[str], what: str, known: Collection[str]) -> None:
    for name in used:
        if name not in known:
            raise ValueError(f"{key}: unknown {what} '{name}'. {suggest(name, known)}")


def _check_names_differ(spec: Spec) -> None:
    fields = {field for mine in spec.mines.values() for field in mine.field_names}
    namespaces: list[dict[str, Collection[str]]] = [
        {"mine": spec.mines, "location": spec.locations},
        {"constant": spec.constants, "quantity": spec.quantities, "built-in name": ["period"]},
        {"constant": spec.constants, "field or attribute": fields | set(spec.attributes)},
    ]
    for namespace in namespaces:
        for one, other in combinations(namespace, 2):
            if shared := sorted(set(namespace[one]) & set(namespace[other])):
                raise ValueError(f"'{shared[0]}' is both a {one} and a {other}. Rename the {one}.")


def _check_sites(spec: Spec) -> None:
    _require_known("report.tonnage", [spec.tonnage], "attribute", spec.attributes)
    taken = dict.fromkeys(spec.quantities, "quantities")
    added = [*finance_keys(spec).items(), *((each.quantity, each.key) for each in cost_lines(spec))]
    for name, key in added + [(name, str(each.value.written)) for name, each in dump_quantities(spec).items()]:
        if name in taken:
            raise ValueError(f"{key}: it is reported as '{name}', which {taken[name]} has too. Rename one.")
        taken[name] = key
    for key, timeline in _fixed_costs(spec).items():
        for term in timeline.terms:
            _require_known(key, names(term), "constant", _fixed_names(spec))
    for mine, label, _ in area_conditions(spec):
        if (name := area_attribute(label)) in spec.attributes:
            raise ValueError(f"mines.{mine}.areas.{label}: it is reported as '{name}', as an attribute is. Rename one.")
    plants = [name for name, location in spec.locations.items() if not location.stockpile]
    for name, quantity in spec.quantities.items():
        if place := quantity.only_while:
            _require_known(f"quantities.{name}.only_while", [place], "mine or processor", [*spec.mines, *plants])


def _fixed_costs(spec: Spec) -> dict[str, Timeline]:
    """Those that no plan may change, apart from the purchases'."""
    costs = {each.key: each.cost for each in cost_lines(spec)}
    costs |= {f"locations.{n}.overflow_cost": at.overflow_cost for n, at in spec.locations.items() if at.overflow_cost}
    return costs | ({"departure.cost": spec.departure.cost} if spec.departure else {})


def _fixed_names(spec: Spec) -> list[str]:
    return [*spec.constants, "period", *["length"] * ("length" not in spec.quantities)]


def _check_network(spec: Spec) -> None:
    outlets = {f"materials.{name}.to": material.to for name, material in spec.materials.items()}
    outlets |= {f"locations.{name}.to": location.to for name, location in spec.locations.items()}
    for key, targets in outlets.items():
        _require_known(key, targets, "location", spec.locations)
        if len(set(targets)) < len(targets):
            raise ValueError(f"{key}: a location is listed twice. List each once.")
    for name, location in spec.locations.items():
        _require_known(f"locations.{name}.recovery", location.recovery, "attribute", spec.attributes)
        _require_known(f"locations.{name}.initial", location.initial, "attribute", spec.attributes)
        _require_known(f"locations.{name}.ageing", location.ageing, "attribute", spec.attributes)
    for name, option in spec.capex.items():
        _require_known(f"capex.{name}.adds", option.adds, "quantity", spec.quantities)
    processors = {name: location.to for name, location in spec.locations.items() if not location.stockpile}
    if loop := _cycle(processors):
        raise ValueError(f"locations: a loop of processors, {loop}. Break it, or put a stockpile in it.")


def _check_needs(spec: Spec) -> None:
    needs = {name: [option.needs] for name, option in spec.capex.items() if option.needs}
    for name, (needed,) in needs.items():
        _require_known(f"capex.{name}.needs", [needed], "capex option", spec.capex)
    if loop := _cycle(needs):
        raise ValueError(f"capex: a loop of 'needs', {loop}. Drop that of the option which is bought first.")
    for name, (needed,) in needs.items():
        if (group := spec.capex[name].group) and group == spec.capex[needed].group:
            raise ValueError(
                f"capex.{name}.needs: '{needed}' is of its own group, '{group}', of which only one option is ever "
                f"bought. Take {name} out of the group."
            )


def _check_lookbacks(spec: Spec) -> None:
    settings = [(key, each) for key, each in timelines(spec) if not key.startswith("quantities.")]
    terms = [(key, term) for key, timeline in settings for term in timeline.terms]
    terms += [(key, term) for key, term, _ in block_terms(spec)]
    terms += [(f"report.grades.{name}", each.value.term) for name, each in (spec.report.grades or {}).items()]
    for key, term in terms:
        if has_lookback(term):
            raise ValueError(
                f"{key}: 'previous' and 'cumulative' can be used only in quantities, recovery and working_capital. "
                "Make a quantity of it."
            )


def timelines(spec: Spec) -> Iterator[tuple[str, Timeline]]:
    """Every setting by period, with its key."""
    yield from ((f"constants.{name}", timeline) for name, timeline in spec.constants.items())
    for name, option in spec.capex.items():
        yield f"capex.{name}.cost", option.cost
        yield f"capex.{name}.initial", as_timeline(option.initial)
        yield from ((f"capex.{name}.adds.{target}", as_timeline(each)) for target, each in option.adds.items())
    yield from _fixed_costs(spec).items()
    added = added_quantities(spec)
    for name, quantity in spec.quantities.items():
        for setting in () if name in added else _QUANTITY_SETTINGS:
            if timeline := getattr(quantity, setting):
                yield f"quantities.{name}.{setting}", timeline


def _check_list_length(spec: Spec, key: str, timeline: Timeline | None) -> None:
    if timeline and isinstance(timeline.written, list | tuple) and len(timeline.written) < spec.periods:
        raise ValueError(
            f"{key}: a list of {len(timeline.written)} values for {spec.periods} periods. "
            "Give one per period, or a mapping {from period: value}."
        )


def _check_timelines(spec: Spec) -> None:
    for key, timeline in timelines(spec):
        _check_list_length(spec, key, timeline)
        lengths = {len(path) for path in timeline.paths or ()}
        if timeline.paths and (len(timeline.paths) != spec.paths or len(lengths) > 1 or min(lengths) < spec.periods):
            raise ValueError(
                f"{key}: give {spec.paths} paths, as every uncertain constant does, with a value for each of the "
                f"{spec.periods} periods."
            )
        for term in timeline.terms:
            if key.startswith("constants") and (names(term) or text_tests(term)):
                raise ValueError(f"{key}: a constant cannot use names. Write a number.")
            if key.startswith(("capex", "departure")):
                _require_known(key, names(term), "constant", _fixed_names(spec))
                _refuse_text(key, term)
                if any(name in spec.constants and spec.constants[name].paths for name in names(term)):
                    what = "a purchase" if key.startswith("capex") else "the schedule"
                    raise ValueError(f"{key}: {what} is the same in every scenario. Use a constant with no paths.")


def _check_block_expressions(spec: Spec) -> None:
    text_fields = {test.field for _, term, _ in block_terms(spec) for test in text_tests(term)}
    for mine_name, mine in spec.mines.items():
        for key, term, attributes in block_terms(as_seen_by(spec, mine_name)):
            place = f"{key} (mine {mine_name})"
            known = [*mine.field_names, *attributes, *spec.constants, *[CELL_VOLUME] * bool(mine.block_size)]
            for name in sorted(set(HAULS).intersection(names(term)) - {*known, *(hauls := hauls_of(spec, mine))}):
                raise ValueError(f"{place}: '{name}' needs ramps. Give the mine 'pushbacks.ramp', or a field so named.")
            _require_known(place, names(term), "name", [*known, *hauls])
            visible_fields = [field for field in mine.field_names if field not in attributes]
            _require_known(place, [test.field for test in text_tests(term)], "text field", visible_fields)
            for name in names(term):
                if name in text_fields and name not in attributes:
                    raise ValueError(f"{key}: the field '{name}' is text elsewhere. Compare it with text in quotes.")
                if name in spec.constants and isinstance(spec.constants[name].written, list | tuple | dict):
                    raise ValueError(f"{key}: '{name}' varies by period, and blocks do not. Use a single number here.")
        _check_stand_ins(spec, mine_name)


def fields_in_use(spec: Spec) -> dict[str, bool]:
    """The fields that some expression reads, and whether each is text."""
    terms = list(block_terms(spec))
    numbers = [n for _, term, attributes in terms for n in names(term) if n not in [*attributes, *spec.constants]]
    return dict.fromkeys(numbers, False) | {test.field: True for _, term, _ in terms for test in text_tests(term)}


def number_tests(spec: Spec) -> list[tuple[str, float]]:
    """Each field that is tested for equality with a number, with that number."""
    fields, calendar, found = fields_in_use(spec), Calendar(spec), []
    for _, term, attributes in block_terms(spec):
        for test in (each for each in walk(term) if isinstance(each, Call) and each.function in _EQUALITY):
            for field, other in (test.arguments, test.arguments[::-1]):
                is_field = isinstance(field, Name) and field.dotted in fields and field.dotted not in attributes
                if is_field and set(names(other)) <= set(spec.constants) and not text_tests(other):
                    found.append((names(field)[0], float(compute(other, lambda name: calendar.constants[name][1]))))
    return found


def codes_in_use(spec: Spec) -> set[str]:
    """The names that are tested for equality, as a number that stands for a rock type is."""
    calls = [each for _, term, _ in block_terms(spec) for each in walk(term) if isinstance(each, Call)]
    tests = [call for call in calls if call.function in _EQUALITY]
    return {each.dotted for test in tests for each in test.arguments if isinstance(each, Name)}


def _check_stand_ins(spec: Spec, name: str) -> None:
    mine = spec.mines[name]
    for field, is_text in fields_in_use(as_seen_by(spec, name)).items():
        if field not in mine.field_names:  # the cell's volume
            continue
        if not is_text and isinstance(meaning := mine.missing.get(field), str) and meaning not in ("air", "keep"):
            raise ValueError(f"mines.{name}.missing.{field}: found '{meaning}'. Write a number, air or keep.")
        if mine.fill and (field not in mine.fill.fields or (not is_text and isinstance(mine.fill.fields[field], str))):
            raise ValueError(f"mines.{name}.fill.fields: give '{field}' {'its text' if is_text else 'a number'}.")


def _refuse_text(key: str, term: Term) -> None:
    if text_tests(term):
        raise ValueError(f"{key}: text can be compared only in attributes and materials. Make an attribute of it.")


def flow_terms(spec: Spec) -> list[tuple[str, Term]]:
    """Every expression over periods and flows, with its key."""
    terms = [(f"quantities.{name}.value", quantity.value.term) for name, quantity in spec.quantities.items()]
    terms += [(key, term) for key, timeline in timelines(spec) for term in timeline.terms]
    for name, quantity in spec.quantities.items():
        terms += [(f"quantities.{name}.only_while", works(spec, place)) for place in [quantity.only_while] if place]
    terms += [("working_capital", spec.working_capital.term)] if spec.working_capital else []
    terms += [(line.key, state.update) for line in cost_lines(spec) for state in line.states]
    for name, location in spec.locations.items():
        terms += [(f"locations.{name}.recovery.{key}", formula.term) for key, formula in location.recovery.items()]
    return terms


def unused_constants(spec: Spec) -> list[str]:
    """Those that no expression has, in either design."""
    terms = [*(term for _, term in flow_terms(spec)), *(term for _, term, _ in block_terms(spec))]
    used = {name for term in terms for name in names(term)} | set(
        re.findall(r"\w+", str(spec.deterministic.quantities))
    )
    return [name for name in spec.constants if name not in used]


def _check_flow_expressions(spec: Spec) -> None:
    for key, term in flow_terms(spec):
        _refuse_text(key, term)
        try:
            for dotted in names(term):
                resolve(spec, dotted)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None


def _check_cycles(spec: Spec) -> None:
    def needs(term: Term) -> list[str]:
        found = []
        for dotted in names(term, looks_back=False):
            kind, subject, attribute, _ = resolve(spec, dotted)
            found.append({"moved": f"{subject}.out.{attribute}", "stock": f"{subject}.{attribute}"}.get(kind, dotted))
        return found

    graph = {name: needs(quantity.value.term) for name, quantity in spec.quantities.items()}
    for name, location in spec.locations.items():
        for attribute in () if location.stockpile else spec.attributes:
            recovery = needs(location.recovery[attribute].term) if attribute in location.recovery else []
            graph[f"{name}.out.{attribute}"] = [f"{name}.{attribute}", *recovery]
            for target in location.to:
                graph.setdefault(f"{target}.{attribute}", []).append(f"{name}.out.{attribute}")
    if loop := _cycle(graph):
        raise ValueError(
            f"quantities: a cycle, {loop}. Rewrite one of these so that it does not need the next, or so that it "
            "takes last period's value with previous()."
        )


def _check_costs(spec: Spec) -> None:
    calendar = Calendar(spec)
    for key, timeline in timelines(spec):
        if calendar.is_fixed(timeline):
            values = calendar.values(timeline)[..., calendar.given(timeline)]
            if not np.isfinite(values).all():
                raise ValueError(f"{key}: the value is not finite. Check its log, sqrt and ** terms.")
            if (
                key.endswith(("shortage_cost", "surplus_cost", "overflow_cost", "departure.cost"))
                and (values < 0).any()
            ):
                raise ValueError(f"{key}: a deviation cost is negative. Write it as a positive number.")
            if (
                re.fullmatch(r"capex\.[^.]+\.initial", key)
                and ((values < 0) | (values % 1 != 0) | (values > 1e6)).any()
            ):
                raise ValueError(f"{key}: it counts units. Write whole numbers from 0 to 1,000,000.")


def _check_what_is_carried(spec: Spec) -> None:
    parts = (part for _, term in flow_terms(spec) for part in walk(term))
    in_use, seen = {key_of(part) for part in parts if isinstance(part, Previous | Cumulative)}, set()
    for written, key in history_keys(spec):
        if key not in in_use or key in seen:
            fault = "is given twice" if key in seen else "is in no expression of the study"
            raise ValueError(f"history: '{written}' {fault}. Write it once, as the expression has it, or drop it.")
        seen.add(key)
    if spec.opening_working_capital and not spec.working_capital:
        raise ValueError("opening_working_capital: there is no 'working_capital'. Add it; 0 frees it in period 1.")


def _check_presentation(spec: Spec) -> None:
    for name, grade in (spec.report.grades or {}).items():
        _refuse_text(f"report.grades.{name}", grade.value.term)
        _require_known(f"report.grades.{name}", names(grade.value.term), "attribute", spec.attributes)


def _check_deterministic(spec: Spec) -> None:
    _require_known("deterministic.constants", spec.deterministic.constants, "constant", spec.constants)
    for key, term, _ in block_terms(spec):
        if shared := sorted(set(names(term)) & set(spec.deterministic.constants)):
            raise ValueError(
                f"deterministic.constants.{shared[0]}: {key} uses it, and both designs must see the blocks alike. "
                "Use it in the quantities instead."
            )


def _cycle(graph: Mapping[str, list[str]]) -> str | None:
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return " -> ".join(reversed(error.args[1]))
    return None

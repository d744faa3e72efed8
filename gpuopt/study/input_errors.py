"""Input errors that can only give a wrong answer. Each raises ValueError with the key and the cure.

These are apart from checks.py because a stored run that has one must still open.
"""

from collections.abc import Iterator

from gpuopt.expressions.functions import COMPARISONS
from gpuopt.expressions.terms import Call, Interpolation, Name, Term, names, walk
from gpuopt.study.calendar import Calendar
from gpuopt.study.checks import block_terms, flow_terms, timelines
from gpuopt.study.ore import ore_materials
from gpuopt.study.schema import Spec
from gpuopt.study.values import Timeline
from gpuopt.study.working_range import WorkingRange
from gpuopt.study.years import NAME_THE_YEAR, YEARS

_NO_SHARE = 1.5  # a recovery a little above 1 may be meant to be clipped


def refuse_input_errors(spec: Spec) -> None:
    _refuse_years(spec)
    _refuse_percent_recoveries(spec)
    _refuse_percent_signs(spec)
    _refuse_barring_with_no_waste(spec)


def _refuse_barring_with_no_waste(spec: Spec) -> None:
    for name, mine in spec.mines.items():
        if mine.resource_class and mine.resource_class.barred and all(ore_materials(spec)):
            raise ValueError(
                f"mines.{name}.resource_class.barred: barred rock becomes waste, and every material may go to a plant "
                "or a stockpile. Add a first one that may not, such as 'waste: {where: 0, to: [dump]}'."
            )


def _refuse_years(spec: Spec) -> None:
    for key, timeline in timelines(spec):
        for start, _ in timeline.steps if isinstance(timeline.written, dict) else ():
            if start in YEARS:
                raise ValueError(f"{key}: {start} is a year, and the periods are 1 to {spec.periods}. {NAME_THE_YEAR}")
    for name, option in spec.capex.items():
        for key, date in (("first", option.first), ("last", option.last)):
            if date in YEARS:
                raise ValueError(f"capex.{name}.{key}: {date} is a year. {NAME_THE_YEAR}")
    ranges = WorkingRange(Calendar(spec))
    for key, term in flow_terms(spec):
        for other in _set_against(Name("period"), term):
            if 0 <= (year := ranges.fold(other)[0]) < YEARS.stop and int(year) in YEARS:
                raise ValueError(f"{key}: 'period' counts from 1, and is set against the year {year:g}. Use a period.")


def _set_against(name: Name, term: Term) -> Iterator[Term]:
    """What the name is compared with in the term."""
    for part in walk(term):
        if isinstance(part, Call) and part.function in COMPARISONS and name in part.arguments:
            yield from (other for other in part.arguments if other != name)
        elif isinstance(part, Interpolation) and part.argument == name:
            yield part.xs[0]


def _refuse_percent_recoveries(spec: Spec) -> None:
    ranges = WorkingRange(Calendar(spec))
    for name, location in spec.locations.items():
        for attribute, formula in location.recovery.items():
            low, high = map(float, ranges.fold(formula.term))
            if _NO_SHARE < low < 100:  # 100 is clipped to just what it means
                raise ValueError(
                    f"locations.{name}.recovery.{attribute}: {'at least ' * (high > low)}{low:g} looks like a "
                    f"percentage, and a recovery is a share of 1. Write {low / 100:g}, or divide by 100."
                )


def _refuse_percent_signs(spec: Spec) -> None:
    """0.5% is 0.005, but the grade that it is set against is as likely to be 0.5."""
    cure = "Write it with no % sign, in the unit of what it is set against."
    shares = {name for name, constant in spec.constants.items() if _has_percent_sign(constant)}
    for key, timeline in timelines(spec):
        is_share = _has_percent_sign(timeline) or any(Name(name) in timeline.terms for name in shares)
        if key.endswith((".min", ".max")) and key.startswith("quantities.") and is_share:
            raise ValueError(f"{key}: a limit in percent could be a share of 1 or of 100. {cure}")
    for key, term in [*flow_terms(spec), *((key, term) for key, term, _ in block_terms(spec))]:
        for name in shares.intersection(names(term)):
            if any(True for _ in _set_against(Name(name), term)):
                raise ValueError(f"constants.{name}: {key} compares it, as a share of 1 or of 100. {cure}")


def _has_percent_sign(timeline: Timeline) -> bool:
    return any(str(formula.written).rstrip().endswith("%") for _, formula in timeline.steps if formula)

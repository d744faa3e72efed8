"""A study against its blocks: codes and materials that match nothing, and amounts of the wrong order of size."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuopt.blocks.codes import spelling_warning
from gpuopt.expressions.terms import Call, Name, Term, names, text_tests
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.study.checks import block_terms, number_tests
from gpuopt.study.cost_lines import area_attribute, area_conditions
from gpuopt.study.references import resolve
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Floats
from gpuopt.support.warnings import listed

_DENSITIES = (0.9, 8), (0.03, 0.25)  # tonnes in a cubic metre, and in a cubic foot
_FAR_FROM_THE_GRADE = 50  # times
_SAMPLE = 20_000  # blocks


def odd_blocks(problem: Problem) -> Iterator[str]:
    """Each fault's key and cure."""
    yield from _unmatched_codes(problem)
    yield from _empty_materials(problem)
    yield from _empty_areas(problem)
    if problem.spec.weighs_tonnes:
        for deposit in problem.deposits:
            yield from _odd_tonnes(problem.spec, deposit)
            yield from _more_metal_than_rock(problem.spec, deposit)
        yield from _odd_stocks(problem)
    yield from _limits_out_of_scale(problem)


def _unmatched_codes(problem: Problem) -> Iterator[str]:
    """A code need be in only one of the mines."""

    def seen(field: str) -> set[Any]:
        return set().union(*(deposit.codes.get(field, ()) for deposit in problem.deposits))

    tests = [(key, test) for key, term, _ in block_terms(problem.spec) for test in text_tests(term)]
    for test, key in {test: key for key, test in reversed(tests)}.items():
        known, named = seen(test.field), [each.text for _, each in tests if each.field == test.field]
        if warning := spelling_warning(test.text, known & {test.text}, known, named):
            yield f"{key}: {test.field} == '{test.text}' {warning}"
    for field, code in number_tests(problem.spec):
        # A test for 0 is as often a guard as a code.
        if code and (codes := seen(field)) and code not in codes:
            yield f"{field} == {code:g} matches no row. The codes are {listed(sorted(codes))}."


def _empty_areas(problem: Problem) -> Iterator[str]:
    deposits = {deposit.name: deposit for deposit in problem.deposits}
    for mine, area, _ in area_conditions(problem.spec):
        if not deposits[mine].amounts[:, list(problem.spec.attributes).index(area_attribute(area))].any():
            yield f"mines.{mine}.areas.{area}.where: no block meets it, so its cost is never paid. Check the condition."


def _empty_materials(problem: Problem) -> Iterator[str]:
    materials = problem.spec.materials
    is_empty = np.ones(len(materials), dtype=bool)
    for each in (realization for deposit in problem.deposits for realization in deposit.material):
        is_empty[np.bincount(each, minlength=len(materials)) > 0] = False
        if not is_empty.any():
            return
    for index in np.flatnonzero(is_empty):
        name, earlier = list(materials)[index], listed(list(materials)[:index])
        hidden = f", or a block takes the first that matches ({earlier}), which hides it" * bool(earlier)
        why = f"its 'where' matches none{hidden}" if materials[name].where else f"those before it ({earlier}) take all"
        yield f"materials.{name}: no block is of this material: {why}. Check their order, and the units in 'where'."


def _amounts(spec: Spec, deposit: Deposit, attribute: str) -> Floats:
    """In the first realization."""
    return deposit.amounts[0, list(spec.attributes).index(attribute)]


def _usual(amounts: Floats, share: float = 0.5) -> float:
    """Of the blocks that have any."""
    sample = amounts[:: max(len(amounts) // _SAMPLE, 1)]
    return float(np.quantile(sample[sample > 0], share)) if (sample > 0).any() else 0


def _odd_tonnes(spec: Spec, deposit: Deposit) -> Iterator[str]:
    key, tonnes, grid = f"attributes.{spec.tonnage}", _amounts(spec, deposit, spec.tonnage), deposit.geometry.grid
    if (is_negative := tonnes < 0).any():
        row = deposit.rows[is_negative].min() + 1
        yield f"{key}: it is negative in {is_negative.sum():,} blocks of {deposit.name}, as at data row {row}. Mend it."
    if grid is None:
        return
    density = _usual(tonnes, 0.9) / np.prod(grid.size)
    if density and max(grid.size) > 1 and not any(low <= density <= high for low, high in _DENSITIES):
        yield (
            f"{key}: a full block of {deposit.name} weighs {_usual(tonnes, 0.9):,.4g}, which is a density of "
            f"{density:.3g}. Check block_size, and the units of the tonnes or the density."
        )
    if (is_empty := tonnes == 0).any():
        top = np.full(grid.shape[1:], -1)
        np.maximum.at(top, tuple(grid.cells[~is_empty, 1:].T), grid.cells[~is_empty, 0])
        if (is_buried := is_empty & (grid.cells[:, 0] < top[tuple(grid.cells[:, 1:].T)])).any():
            yield (
                f"{key}: {is_empty.sum():,} of {len(tonnes):,} blocks of {deposit.name} weigh nothing, and "
                f"{is_buried.sum():,} of them lie beneath rock, as at data row {deposit.rows[is_buried].min() + 1}. "
                "They are free to strip. If they are waste, give them a density."
            )


def _more_metal_than_rock(spec: Spec, deposit: Deposit) -> Iterator[str]:
    tonnes = _amounts(spec, deposit, spec.tonnage)
    for name, formula in spec.attributes.items():
        term = formula.term
        if not (isinstance(term, Call) and term.function == "divide" and term.arguments[1] == 100):
            continue
        is_grade = len(names(term)) == 2 and spec.tonnage in names(term) and not re.search("cpht|carat", str(term))
        if is_grade and (is_over := (_amounts(spec, deposit, name) > tonnes * 1.001) & (tonnes > 0)).any():
            yield (
                f"attributes.{name}: its grade is above 100% in {is_over.sum():,} blocks of {deposit.name}, as at data "
                f"row {deposit.rows[is_over].min() + 1}. Check the value there; for ppm, divide by 1e6."
            )


def _odd_stocks(problem: Problem) -> Iterator[str]:
    """A stockpile's amounts are easily written as grades."""
    spec = problem.spec
    for name, location in spec.locations.items():
        if any(location.initial.values()) and not location.initial.get(spec.tonnage):
            yield f"locations.{name}.initial: it has no {spec.tonnage}, so the rest is reclaimed for nothing. Add it."
            continue
        for attribute, amount in location.initial.items():
            held, rock = (_usual(_amounts(spec, problem.deposits[0], each)) for each in (attribute, spec.tonnage))
            times = amount / location.initial[spec.tonnage] * rock / held if amount > 0 and held and rock else 1
            if not 1 / _FAR_FROM_THE_GRADE < times < _FAR_FROM_THE_GRADE:
                yield (
                    f"locations.{name}.initial.{attribute}: for its {spec.tonnage}, it is {times:.3g} times what a "
                    "usual block has. Give the amount, in the attribute's unit, and not the grade."
                )


def _flows_summed(spec: Spec, term: Term) -> set[str] | None:
    """The attributes of the flows that the term adds up; None if it is anything else."""
    if isinstance(term, Name):
        kind, _, attribute, _ = resolve(spec, term.dotted)
        return {attribute} if kind in ("mined", "arriving", "moved") else None
    if isinstance(term, Call) and term.function == "add":
        first, second = (_flows_summed(spec, argument) for argument in term.arguments)
        return first and second and first | second
    return None


def _limits_out_of_scale(problem: Problem) -> Iterator[str]:
    spec, calendar = problem.spec, problem.calendar
    for limit in problem.model.limits:
        level = getattr(spec.quantities[limit.quantity], limit.side)
        attributes = _flows_summed(spec, spec.quantities[limit.quantity].value.term) or set()
        if len(attributes) != 1 or not calendar.is_fixed(level) or not limit.applies.any():
            continue
        key, attribute = f"quantities.{limit.quantity}.{limit.side}", attributes.pop()
        amounts = [_amounts(spec, deposit, attribute) for deposit in problem.deposits]
        years = calendar.length if spec.quantities[limit.quantity].yearly else 1
        levels = (calendar.values(level) * years)[..., 1:][..., limit.applies]
        units = dict(zip(spec.capex, problem.model.purchases.initial.max(axis=1), strict=True))
        adds = (max(each.max(), 0) * (spec.capex[name].max + units[name]) for name, each in limit.adds.items())
        most, block = levels.max() + sum(adds), min(map(_usual, amounts))
        if limit.side == "max" and 0 < most < block:
            yield f"{key}: {most:g} is less than one usual block's {attribute}, {block:,.4g}. Write the whole figure."
        stocks = sum(each.initial.get(attribute, 0) for each in spec.locations.values())
        whole = stocks + sum(np.maximum(each, 0).sum() for each in amounts)
        if limit.side == "min" and levels.max() > whole:
            yield f"{key}: {levels.max():g} is more than all the {attribute} there is, {whole:,.4g}. Lower it."

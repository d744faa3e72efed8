"""A study around an export's blocks: plausible prices, and a plant and a life that suit the pit which they make."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuopt.bound.pits import NestedPits, nested_pits
from gpuopt.drafting.grades import Grade, Value
from gpuopt.drafting.inference import Findings
from gpuopt.drafting.metals import GRAMS_IN_AN_OUNCE, SHARE_OF
from gpuopt.loading.study import merged, study_from
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem, build_problem
from gpuopt.support.arrays import Bools, Floats
from gpuopt.support.machine import usable_cores

_MINING_COST, _REHANDLING_COST = 2.5, 0.5
_LEAST_MARGIN = 0.3  # of a pit that pays, over its cost of mining
_FEWEST_BLOCKS = 10  # in such a pit, and in a year's mining
_MOST_DOUBLINGS = 30
_WIDTH, _SINKING = 40, 120  # metres: a working width, and how far a pushback sinks in a year
_FEWEST_WIDTHS, _FEWEST_BENCHES = 8, 6  # across and down a pit that has room for pushbacks


class Trial(NamedTuple):
    """What was found before the mine was given a size."""

    deposit: Deposit
    pits: NestedPits


@dataclass(frozen=True)
class Draft:
    """A study as a mapping, with a comment for some of its dotted keys."""

    written: dict[str, Any]
    notes: dict[str, str]
    trial: Trial | None  # if it holds for the study as written


@dataclass(frozen=True)
class _Product:
    attribute: str
    constant: str  # its price's name
    price: float  # for a unit that is sold
    per: str  # that unit
    sold: float  # in one of the attribute's
    recovery: float
    milling: float

    @property
    def worth(self) -> float:
        """Of a unit of the attribute that reaches the mill."""
        return self.price * self.sold * self.recovery


def draft_study(found: Findings, overrides: Mapping[str, Any], source: str, home: Path) -> Draft:
    """Reads the blocks, to find their ultimate pit. Prices are raised until it pays, unless the user gave some."""
    export, products = found.export, _products(found)

    def read(materials: dict[str, Any]) -> Problem:
        trial = merged(_frame(found, products) | {"materials": materials}, {"mines": overrides.get("mines", {})})
        with export.whole.kept():
            return build_problem(study_from(trial, source, home))

    # Most drafts keep these materials, and their check then needs no second reading.
    problem, factor = read(tried := _materials(found, products)), 1
    deposit, amounts = problem.deposits[0], problem.deposits[0].mean_amounts
    tonnes = np.maximum(amounts[0], 0)
    for _ in range(_MOST_DOUBLINGS):
        in_pit = (pits := nested_pits(problem, [factor], usable_cores())).first_factor <= factor
        revenue, milling = _revenue(found, products, amounts, factor), _milling(products)
        mining = _MINING_COST * tonnes[in_pit].sum()
        margin = np.maximum(revenue - milling * tonnes, 0)[in_pit].sum() - mining
        pays = margin > _LEAST_MARGIN * mining and in_pit.sum() >= min(_FEWEST_BLOCKS, len(tonnes) / 4)
        if pays or not products or "constants" in overrides or not (revenue > 0).any():
            break
        if (factor := 2 * factor) == 2:  # at a higher price, that waste may be ore
            problem = read({"rock": {"to": ["mill", "dump"]}})
    if factor > 1 and any(grade.is_known for grade in _grades(found)):
        export.doubts.append(
            f"No pit pays at usual prices, so they are made {factor} times as high. Check them, and units.METAL=UNIT."
        )
    products = _products(found, factor)
    in_pit = in_pit if in_pit.any() else ~in_pit
    written = _frame(found, products)
    notes = {f"mines.pit.{key}": note for key, note in export.notes.items()}
    notes |= {f"attributes.{name}": note for name, note in found.notes.items()}
    notes |= {f"constants.{each.constant}": f"GUESS: for {each.per}, net of selling costs" for each in products}
    written["materials"] = _materials(found, products)
    if not _has_waste_and_ore(found, products, deposit):
        del written["materials"]["waste"]
    is_ore = (revenue > milling * tonnes) & (tonnes > 0)
    _size_the_mine(written, tonnes[in_pit], (revenue / np.where(tonnes > 0, tonnes, 1))[in_pit], is_ore[in_pit])
    if pushbacks := _pushbacks(deposit, in_pit):
        written["mines"]["pit"]["pushbacks"] = pushbacks
    written["doubts"] = export.doubts
    is_as_tried = factor == 1 and written["materials"] == tried and not overrides
    whole = merged({key: value for key, value in written.items() if value}, overrides)
    return Draft(whole, notes, Trial(deposit, pits) if is_as_tried else None)


def _grades(found: Findings) -> list[Grade]:
    return [] if isinstance(found.worth, Value) else found.worth


def _products(found: Findings, factor: float = 1) -> list[_Product]:
    """What is sold. A value that is a revenue is a product whose price is 1."""
    if isinstance(value := found.worth, Value):
        return [] if value.is_net else [_Product("value", "price_factor", factor, "each unit of value", 1, 1, 10)]
    products = []
    for grade in (grade for grade in value if grade.metal.price or not grade.is_known):
        metal = grade.metal
        units = {"g/t": ("an ounce", 1 / GRAMS_IN_AN_OUNCE), "cpht": ("a carat", 1.0)}
        (per, sold), price = units.get(metal.unit, ("a tonne", 1.0)), metal.price
        if not grade.is_known:  # so that a little over half of the mineralized rock is not worth milling
            grades = found.export.numbers(grade.column)
            cut_off = np.percentile(grades[grades > 0], 55) * (SHARE_OF[grade.unit] if grade.unit else 1)
            per, price = "a unit of its attribute", metal.milling / metal.recovery / cut_off
        name = "price" if metal.name == "metal" else f"{metal.name}_price"
        products.append(_Product(metal.name, name, _round(price * factor, 3), per, sold, metal.recovery, metal.milling))
    return products


def _milling(products: list[_Product]) -> float:
    return products[0].milling if products else 0


def _revenue(found: Findings, products: list[_Product], amounts: Floats, factor: float) -> Floats:
    by_name = dict(zip(found.attributes, amounts, strict=True))
    if not products:
        return by_name["value"]
    return factor * np.sum([each.worth * by_name[each.attribute] for each in products], axis=0)


def _frame(found: Findings, products: list[_Product]) -> dict[str, Any]:
    """The study without its materials and its limits."""
    quantities: dict[str, Any] = {}
    for each in products:
        price = each.constant if each.sold == 1 else f"{each.constant} / {GRAMS_IN_AN_OUNCE}"
        quantities[f"{each.attribute}_sold"] = {"value": f"mill.out.{each.attribute}", "price": price}
    quantities |= {"milled": {"value": "mill.tonnes"}, "mined": {"value": "pit.tonnes"}}
    locations: dict[str, Any] = {"mill": {}, "dump": {}}
    if products:
        quantities["milled"]["price"], quantities["mined"]["price"] = -_milling(products), -_MINING_COST
        quantities["rehandled"] = {"value": "pile.out.tonnes", "price": -_REHANDLING_COST}
        recovery = {each.attribute: each.recovery for each in products}
        locations = {"mill": {"recovery": recovery}, "pile": {"stockpile": True, "to": ["mill"]}, "dump": {}}
    else:
        quantities["cash"] = {"value": "pit.value", "price": 1}
    grades = {
        grade.metal.name: {"value": _per_tonne(grade.metal.name, _to_grade(grade)), "unit": _shown_unit(grade)}
        for grade in _grades(found)
    }
    return {
        "name": found.export.mine["blocks"].rpartition("/")[2],
        "doubts": [],
        "periods": 1,
        "discount_rate": 0.08,
        "operation": "rule",
        "constants": {each.constant: each.price for each in products},
        "mines": {"pit": dict(found.export.mine)},
        "attributes": found.attributes,
        "materials": {},
        "locations": locations,
        "quantities": quantities,
        "report": {"currency": "$", "period": "Year"} | ({"grades": grades} if grades else {}),
    }


def _shown_unit(grade: Grade) -> str:
    if not grade.is_known:
        return grade.unit or ""
    return "ppm" if grade.unit == "ppm" and grade.metal.unit == "%" else grade.metal.unit


def _to_grade(grade: Grade) -> float:
    """What turns the attribute for each tonne into the unit that is shown."""
    if (unit := _shown_unit(grade)) == "cpht":
        return 100
    return 1 if not unit or grade.metal.unit == "g/t" else _round(1 / SHARE_OF[unit], 7)


def _per_tonne(amount: str, times: float) -> str:
    return f"{times:.7g} * " * (times != 1) + f"{amount} / tonnes"


class _CutOff(NamedTuple):
    """Waste is what could not pay for half of its milling. Several metals count as an equivalent of the first."""

    weights: list[float]  # of each product
    times: float  # from an amount for each tonne to the grade's unit
    grade: float


def _cut_off(found: Findings, products: list[_Product]) -> _CutOff:
    first, times = products[0], _to_grade(_grades(found)[0]) if _grades(found) else 1
    weights = [1.0, *(_round(each.worth / first.worth, 3) for each in products[1:])]
    return _CutOff(weights, times, _round(times * first.milling / first.worth / 2, 2))


def _materials(found: Findings, products: list[_Product]) -> dict[str, Any]:
    if not products:
        return {"waste": {"where": "value <= 0", "to": ["dump"]}, "ore": {"to": ["mill"]}}
    (first, *others), (weights, times, least) = products, _cut_off(found, products)
    terms = [first.attribute, *(f"{w:g} * {each.attribute}" for w, each in zip(weights[1:], others, strict=True))]
    grade = _per_tonne(f"({' + '.join(terms)})" if others else terms[0], times)
    return {
        "waste": {"where": f"{grade} < {least:g}", "to": ["dump"]},
        "ore": {"to": ["mill", "pile", "dump"], "clusters": 12, "cluster_on": [grade]},
    }


def _has_waste_and_ore(found: Findings, products: list[_Product], deposit: Deposit) -> bool:
    def is_waste(amounts: dict[str, Floats]) -> Bools:
        if not products:
            return amounts["value"] <= 0
        weights, times, least = _cut_off(found, products)
        held = sum(weight * amounts[each.attribute] for weight, each in zip(weights, products, strict=True))
        return np.asarray((times * held < least * amounts["tonnes"]) | (amounts["tonnes"] == 0))

    has_waste = has_ore = False
    for realization in deposit.amounts:
        waste = is_waste(dict(zip(found.attributes, realization, strict=True)))
        has_waste, has_ore = has_waste or bool(waste.any()), has_ore or not waste.all()
        if has_waste and has_ore:
            return True
    return False


def _size_the_mine(written: dict[str, Any], tonnes: Floats, per_tonne: Floats, is_ore: Bools) -> None:
    """Set the periods and the limits for the ultimate pit's blocks. The life follows Taylor's rule."""
    ore = tonnes[is_ore].sum() or tonnes.sum()
    life = max(min(round(0.2 * ore**0.25), 25, len(tonnes) // _FEWEST_BLOCKS), 2)
    richest = max(float(np.percentile(per_tonne[is_ore], 95)) if is_ore.any() else 0, 1)
    limits = {"milled": (ore / life, 2 * richest), "mined": (1.2 * tonnes.sum() / life, richest)}
    for name, (most, cost) in limits.items():
        most = max(most, 3 * tonnes.max())
        written["quantities"][name] |= {"max": _round(most, 2), "surplus_cost": _round(cost, 2)}
    written["periods"] = life + math.ceil(life / 5)


def _pushbacks(deposit: Deposit, in_pit: Bools) -> dict[str, Any] | None:
    """Their rules, if the pit has room for them."""
    (*sides, height), (benches, *across) = deposit.grid.size, np.ptp(deposit.grid.cells[in_pit], axis=0) + 1
    width = max(sides) * max(math.ceil(_WIDTH / max(sides)), 2)
    widths = min(cells * side for cells, side in zip(across[::-1], sides, strict=True)) / width
    if widths < _FEWEST_WIDTHS or benches < _FEWEST_BENCHES:
        return None
    sinking = max(round(_SINKING / height), math.ceil(benches / 4), 2)
    return {"count": min(int(widths) // 2, 6), "width": width, "benches_per_period": sinking, "active": 3}


def _round(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")

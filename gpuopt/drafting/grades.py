"""What an export's blocks are worth: their metals and the unit of each, or a value."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from gpuopt.drafting.export import Export, high_of
from gpuopt.drafting.metals import (
    BEST_ESTIMATES,
    GRADE_WORDS,
    GRAMS_IN_AN_OUNCE,
    METALS,
    NO_GRADE,
    SHARE_OF,
    UNIT_WORDS,
    Metal,
    metal_in,
)
from gpuopt.drafting.realizations import SAYS_REALIZATION
from gpuopt.drafting.stated import NONE
from gpuopt.formats.column_names import words
from gpuopt.support.errors import GpuoptError, suggest
from gpuopt.support.warnings import listed

_MONEY = r"(value|val|valor|profit|ebv|bev|npv|margin|beneficio|cash|cashflow|revenue|nsr)"
_VALUE = rf"(block|blk|net|economic|econ|total)*{_MONEY}(block|perblock|net|usd|\$|per|p|t|ton|tonne)*"
_PER_TONNE = re.compile(r".*nsr.*|.*(\$|usd|per|p|value|profit)(t|ton|tonne)")
# The grams in each unit that contained metal may be given in.
_CONTAINED = {"oz": GRAMS_IN_AN_OUNCE, "ounces": GRAMS_IN_AN_OUNCE, "g": 1, "grams": 1, "kg": 1e3, "lb": 453.592}
_CONTAINED |= {"lbs": 453.592, "tonnes": 1e6, "tons": 1e6, "metal": 0, "contained": 0, "content": 0, "fino": 0}
_LEANEST, _RICHEST = 1 / 15, 25  # times a usual ore's grade


@dataclass(frozen=True)
class Grade:
    """A column that says how much of something each block has."""

    metal: Metal
    column: str
    unit: str | None  # None if it is not known
    estimate: str | None = None  # a column beside the realizations
    grams: float | None = None  # in its unit, if it is contained metal and no grade

    @property
    def field(self) -> str:
        return "grade" if self.metal.name == "metal" else f"{self.metal.name}_{'amount' if self.grams else 'grade'}"

    @property
    def is_known(self) -> bool:
        return bool(self.metal.spellings)


@dataclass(frozen=True)
class Value:
    column: str
    is_per_tonne: bool
    is_net: bool  # of the costs of mining and milling


def find_worth(export: Export) -> list[Grade] | Value:
    """Every metal, with those that are sold first. Failing that, a value or a grade of something unnamed."""
    stated = export.stated
    if stated.value and (column := export.chosen("value", list)):
        return _value(export, column)
    given = [_stated(export, name, column) for name, column in stated.grades.items() if column.casefold() != NONE]
    taken = {each for grade in given for each in (grade.metal.name, grade.column)} | set(stated.grades)
    others = [] if "metal" in stated.grades else _named_metals(export)
    grades = given + [grade for grade in others if not taken & {grade.metal.name, grade.column}]
    is_gslib = export.table.dialect is not None and export.table.dialect.is_gslib  # which calls any variable "value"
    if not any(grade.metal.price or not grade.is_known for grade in grades):
        values = [c for c in export.named(_VALUE) if not export.is_text(c) and not (is_gslib and words(c) == ["value"])]
        if values and stated.value is None:
            return _value(export, values[0], *values[1:])
        grades = [_unnamed(export)]
    for name in set(stated.units) - {grade.metal.name for grade in grades}:
        raise GpuoptError(f"units.{name}: no such metal was found. {suggest(name, [g.metal.name for g in grades])}")
    return _with_units(export, grades)


def _stated(export: Export, name: str, column: str) -> Grade:
    column = export.column(column)
    metal = next((each for each in METALS if name.casefold() in (each.name, *each.spellings.split("|"))), None)
    return Grade(metal or (name == "metal" and metal_in(column)) or Metal(name), column, None)


def _named_metals(export: Export) -> list[Grade]:
    columns: dict[Metal, list[str]] = {}
    for column in export.free:
        if (metal := metal_in(column)) and not export.is_text(column) and (export.numbers(column) > 0).any():
            columns.setdefault(metal, []).append(column)
    # PB may be a pushback, and CuEq counts the other metals again.
    for is_unlikely in (export.is_code, lambda column: "eq" in "".join(words(column))):
        likely = {metal: [each for each in own if not is_unlikely(each)] for metal, own in columns.items()}
        if any(own and metal.price for metal, own in likely.items()):
            columns = {metal: own for metal, own in likely.items() if own}
    grades = [_best_of(export, metal, own) for metal, own in columns.items()]
    if sum(bool(grade.metal.price) for grade in grades) == 1:
        return [_with_unnamed_realizations(export, grade) for grade in grades]
    return grades


def _contained_grams(metal: Metal, column: str) -> float | None:
    found = words(column)
    if "t" in found[1:] and {"g", "oz"}.intersection(found):  # g/t
        return None
    if not (units := [_CONTAINED[word] for word in found if word in _CONTAINED]):
        return None
    return max(units) or (1 if metal.unit == "g/t" else 1e6)


def _best_of(export: Export, metal: Metal, columns: list[str]) -> Grade:
    """Realizations come before an estimate, a grade before contained metal, and kriging before other methods."""

    def rank(column: str) -> tuple[bool, bool, int]:
        plain = f"(t|tot|total)?({metal.spellings}|{GRADE_WORDS}|{BEST_ESTIMATES}|{'|'.join(UNIT_WORDS)}|g)+"
        others = sum(not re.fullmatch(plain, word) for word in words(column))
        return bool(_contained_grams(metal, column)), column not in export.series, others

    best, *others = sorted(columns, key=rank)
    if others and rank(others[0]) == rank(best) and metal.name not in export.stated.grades:
        export.doubts.append(
            f"Column '{best}' is taken for {metal.name}, and not {listed(map(repr, others))}. "
            f"State grades.{metal.name}=COLUMN."
        )
    estimates = [each for each in others if each not in export.series and rank(each)[0] == rank(best)[0]]
    estimate = next(iter(estimates), None) if best in export.series else None
    return Grade(metal, best, None, estimate, _contained_grams(metal, best))


def _with_unnamed_realizations(export: Export, grade: Grade) -> Grade:
    """Columns such as sim_1 beside an estimate of like size are its realizations."""
    for column in export.free if grade.metal.price and grade.column not in export.series else ():
        is_unnamed = column in export.series and SAYS_REALIZATION.search(column) and not metal_in(column)
        if is_unnamed and 0.5 < np.nansum(export.sample(column)) / np.nansum(export.sample(grade.column)) < 2:
            return replace(grade, column=column, estimate=grade.column)
    return grade


def _unnamed(export: Export) -> Grade:
    def is_named(column: str) -> bool:
        return bool(re.search(GRADE_WORDS, column, re.IGNORECASE))

    def rank(column: str) -> tuple[bool, ...]:
        is_other = any(map(NO_GRADE.fullmatch, words(column)))
        is_level = len(np.unique(export.sample(column))) < 2
        return is_other, is_level, not is_named(column), export.is_code(column), column not in export.series

    columns = [c for c in export.free if (export.sample(c) > 0).any() or (is_named(c) and not export.is_text(c))]
    if len(export.table.columns) > 1:
        columns = [c for c in columns if not (export.is_code(c) and any(map(NO_GRADE.fullmatch, words(c))))]
    if not columns:
        raise GpuoptError(
            f"{export.path}: no column is left that could be a grade. Export the grades too, or state grades=COLUMN."
        )
    best, *others = sorted(columns, key=rank)
    rivals = [each for each in others if rank(each)[:4] == rank(best)[:4]]
    is_twin = best in export.series and bool(rivals) and rivals[0] not in export.series
    if not is_named(best) or (rivals and not is_twin):
        rest = f", and not {listed(map(repr, rivals))}" * bool(rivals)
        export.doubts.append(
            f"No metal is named. Column '{best}' is taken as the grade{rest}. State grades.METAL=COLUMN."
        )
    return Grade(Metal("metal"), best, None, rivals[0] if is_twin and is_named(best) else None)


def _value(export: Export, column: str, *others: str) -> Value:
    name = "".join(export.unit_words(column))
    is_per_tonne, values = bool(_PER_TONNE.fullmatch(name)), np.abs(export.numbers(column))
    export.take(column, f"cash for {'a tonne' if is_per_tonne else 'the block'}")
    if not is_per_tonne and not re.search("block|blk|total", name) and not (values > 1000).any():
        export.doubts.append(
            f"Column '{column}' is small, but is taken as cash for the whole block. If it is for a tonne, or is a "
            f"grade, state grades={column}."
        )
    if others:
        export.doubts.append(f"Column '{column}' is taken as the value, and not '{others[0]}'. State value=COLUMN.")
    is_revenue, has_losses = bool(re.search("nsr|revenue", name)), bool((export.numbers(column) < 0).any())
    if not (is_revenue or has_losses):
        export.doubts.append(
            f"Column '{column}' has no losses, so it is taken as revenue, and costs are charged. If it is net of "
            "them, drop the prices of 'milled' and 'mined'."
        )
    return Value(column, is_per_tonne, has_losses and not is_revenue)


def _with_units(export: Export, grades: list[Grade]) -> list[Grade]:
    highs = {grade.column: high_of(export.numbers(grade.column)) for grade in grades}
    for grade in grades:
        if not highs[grade.column]:
            raise GpuoptError(f"{export.path}: column '{grade.column}' has no grade above 0. State grades=COLUMN.")
    products = [g for g in grades if not g.is_known or (g.metal.price and highs[g.column] >= g.metal.least)]
    products = products or [grade for grade in grades if grade.metal.price][:1]
    settled = []
    for grade in sorted(grades, key=lambda grade: grade not in products):
        unit = None if grade.grams else _unit(export, grade, highs[grade.column], is_only=products == [grade])
        role = f"{grade.metal.name}, " * grade.is_known + ("contained" if grade.grams else "grade")
        export.take(grade.column, role + f" in {unit}" * bool(unit) + ", not sold" * (grade not in products))
        if grade.estimate:
            export.take(grade.estimate, f"the estimate of {grade.metal.name}, for task=compare")
        if grade.grams and not any(_CONTAINED.get(word) for word in words(grade.column)):
            taken = "grams" if grade.grams == 1 else "tonnes"
            export.doubts.append(f"Column '{grade.column}' is taken as {taken} of metal. Check its attribute.")
        settled.append(
            replace(grade, unit=unit, metal=replace(grade.metal, price=grade.metal.price * (grade in products)))
        )
    return settled


def _unit(export: Export, grade: Grade, high: float, is_only: bool) -> str | None:
    """The unit that is stated or written, or else the metal's usual one if the grades are of a likely size."""
    metal, found = grade.metal, export.unit_words(grade.column)
    if stated := export.stated.units.get(metal.name):
        return stated
    joined = re.sub(f"^({metal.spellings})", "", "".join(found)) if grade.is_known else ""
    written = [UNIT_WORDS[word] for word in (*found, joined) if word in UNIT_WORDS and word != "per"]
    written += [unit for pair, unit in (("g t", "g/t"), ("oz t", "oz/t")) if re.search(rf"\b{pair}\b", " ".join(found))]
    if export.has_percent_signs(grade.column):
        return "%"
    if not grade.is_known or metal.unit == "cpht":
        return metal.unit if grade.is_known else None
    if written:
        return written[0]
    if not metal.price or (metal.least and not is_only):
        return "%" if high <= 100 else "ppm"
    is_rich = high > _RICHEST * metal.ore_grade or (metal.unit == "%" and high > 100)
    if not is_rich and not (is_only and high < _LEANEST * metal.ore_grade):
        return metal.unit
    usual, choices = metal.ore_grade * SHARE_OF[metal.unit], ("g/t", "ppb", "oz/t", "%", "ppm", "fraction")
    possible = [each for each in (choices[:3] if metal.unit == "g/t" else choices[3:]) if high * SHARE_OF[each] < 0.8]
    unit = min(possible or ["ppb"], key=lambda each: abs(math.log(high * SHARE_OF[each] / usual)))
    export.doubts.append(
        f"Column '{grade.column}' reaches about {high:.3g}, which is unusual for {metal.name} in {metal.unit}, and is "
        f"taken to be in {unit}. State units.{metal.name}=UNIT."
    )
    return unit

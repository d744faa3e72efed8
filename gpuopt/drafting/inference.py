"""From a block file to what it holds: the mine's keys, and the attributes of its blocks."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpuopt.drafting.export import Export
from gpuopt.drafting.gaps import has_negative_codes, settle_missing
from gpuopt.drafting.grades import Grade, Value, find_worth
from gpuopt.drafting.layout import find_layout, guess_size
from gpuopt.drafting.metals import NO_GRADE, SHARE_OF, metal_in
from gpuopt.drafting.realizations import count_series, find_realizations, first_file
from gpuopt.drafting.shares import looks_like_a_share
from gpuopt.drafting.stated import Stated
from gpuopt.drafting.weight_columns import find_weight_columns
from gpuopt.drafting.weights import full_volume, weigh
from gpuopt.formats.column_names import words
from gpuopt.support.files import as_unicode, located
from gpuopt.support.warnings import listed

_ANGLE = "(pit|wall|overall|geotech)?(slope|angle|slopeangle|osa|ira|talud|angulo)(deg|degrees)?"


@dataclass(frozen=True)
class Findings:
    export: Export
    worth: list[Grade] | Value
    attributes: dict[str, str]
    notes: dict[str, str]  # beside them


def infer(blocks: Path, stated: Stated, home: Path) -> Findings:
    """`home` is the folder of the study to be."""
    export = Export(path := first_file(blocks), stated)
    export.mine["blocks"] = None  # to keep it first
    if stated.sheet:
        export.set("sheet", stated.sheet, "")
    if order := export.table.block_grid and export.table.block_grid.cell_order:
        export.set("cell_order", order, "the one in which air lies on top, and neighbours are alike")
    find_realizations(export, is_pattern=path != blocks)
    export.mine["blocks"] = _path_from(home, path.with_name(export.file_name))
    cell = find_layout(export)
    columns = find_weight_columns(export, cell)
    if cell is None:
        guess_size(export, full_volume(export, columns))
    weights, angle = weigh(export, columns, cell), _angle_column(export)
    worth = find_worth(export)
    count_series(export)

    fields, attributes, estimates = weights.fields, {"tonnes": weights.expression}, dict[str, str]()
    notes = {"tonnes": weights.note}
    for field in [field for field, column in fields.items() if field != "rock" and has_negative_codes(export, column)]:
        attributes["tonnes"] = re.sub(rf"\b{field}\b", f"max({field}, 0)", attributes["tonnes"])
    if isinstance(worth, Value):
        fields["value"], attributes["value"] = worth.column, "tonnes * value" if worth.is_per_tonne else "value"
    for grade in () if isinstance(worth, Value) else worth:
        fields[grade.field] = grade.column
        estimates |= {grade.field: grade.estimate} if grade.estimate else {}
        term = f"max({grade.field}, 0)" if has_negative_codes(export, grade.column) else grade.field
        attributes[grade.metal.name], notes[grade.metal.name] = _amount(grade, term, weights.graded)
    export.set("fields", fields, "name in the study, and column in the file")
    if estimates:
        export.set("estimate", {"fields": estimates}, "what the deterministic design plans on")
    settle_missing(export, fields, estimates)
    _doubt_the_unused(export)
    if stated.topography:
        file = _path_from(home, located(Path(), str(stated.topography.get("file", ""))))
        export.set("topography", stated.topography | {"file": file}, "")
    export.set("slope", {"angle": angle or 45, "benches": 8}, "degrees, from that column" if angle else "GUESS")
    return Findings(export, worth, attributes, notes)


def _amount(grade: Grade, term: str, tonnes: str) -> tuple[str, str]:
    """The attribute's expression, and its unit: grams of a precious metal, carats, or tonnes."""
    unit, grams = {"g/t": ("grams", 1), "cpht": ("carats", 0.2)}.get(grade.metal.unit, ("tonnes", 1e6))
    if grade.grams:
        return _scaled(term, grade.grams / grams), unit
    if grade.unit is None:
        return f"{tonnes} * {term}", "in the grade's own unit, times tonnes"
    if grade.unit == "cpht":
        return f"{tonnes} / 100 * {term}", "carats"
    return _scaled(f"{tonnes} * {term}", SHARE_OF[grade.unit] * 1e6 / grams), unit


def _scaled(term: str, factor: float) -> str:
    if abs(factor - 1) < 1e-9:
        return term
    return f"{term} * {factor:.6g}" if factor > 1 else f"{term} / {1 / factor:.6g}".replace("1e+06", "1e6")


def _angle_column(export: Export) -> str | None:
    """The slope of a kriging's regression has the same name, and is about 1."""
    for column in export.named(_ANGLE):
        if len(values := export.sample(column)) and 15 <= values.min() <= values.max() <= 90:
            export.take(column, "slope angle")
            return column
    return None


def _doubt_the_unused(export: Export) -> None:
    """Of the columns that are left, any whose name and values do not rule it out may matter."""
    told, stated, unknown = " ".join(export.doubts), export.stated, []
    for column in export.free:
        values = export.sample(column)
        if stated.share is None and "share" not in export.mine["fields"] and looks_like_a_share(column, values):
            export.doubts.append(
                f"Column '{column}' may be the share of each block that is rock, but blocks are taken whole. "
                f"State share={column}, or none."
            )
        elif len(np.unique(values)) > 1 and not export.is_code(column) and f"'{column}'" not in told:
            is_known = metal_in(column) or any(map(NO_GRADE.fullmatch, words(column)))
            unknown += [] if is_known else [repr(column)]
    if unknown and not stated.grades:
        export.doubts.append(
            f"Nothing says what {listed(unknown)} may be, so no use is made of {'them' if unknown[1:] else 'it'}. "
            "State any that matters: grades.METAL=, tonnes=, volume= or share=."
        )


def _path_from(home: Path, path: Path) -> str:
    """Relative if the two are likely to be moved together."""
    folder = path.absolute().parent.resolve()
    is_near = folder.is_relative_to(home.parent)
    return as_unicode(Path(os.path.relpath(folder, home) if is_near else folder, path.name).as_posix())

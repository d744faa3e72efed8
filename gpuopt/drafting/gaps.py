"""What the blanks and the codes in an export's fields stand for."""

from typing import Any

import numpy as np

from gpuopt.drafting.export import Export
from gpuopt.formats.missing import odd_negatives
from gpuopt.support.arrays import Bools
from gpuopt.support.errors import GpuoptError, suggest
from gpuopt.support.warnings import listed

_WEIGHTS = ("tonnes", "density", "volume")


def settle_missing(export: Export, fields: dict[str, str], estimates: dict[str, str]) -> None:
    """Give the mine its key `missing`. A row with no weight is air, and one with no grade is waste."""
    stated, missing, rows = _stated(export, fields), dict[str, Any](), export.table.rows
    for field, column in fields.items():
        if field == "rock":
            missing |= {field: "rock"} if "" in export.whole.text(column, blank="").labels else {}
            continue
        columns = [column, *filter(None, [estimates.get(field)])]
        worst = max((np.isnan(values) for each in columns for values in export.every_realization(each)), key=np.sum)
        if field in stated:
            missing[field] = stated[field]
        elif count := round(int(worst.sum()) * rows / len(worst)) or int(worst.any()):
            is_air = field in _WEIGHTS or _is_over_the_ground(export, worst)
            missing[field] = "air" if is_air else 0
            effect = "weigh nothing, as air" if is_air else f"are taken as {missing[field]}"
            cure = "a number if they are rock" if is_air else "air or a number"
            export.doubts.append(
                f"{count:,} of {rows:,} rows {effect}: column '{column}' has no value there, as in data row "
                f"{int(worst.argmax()) + 1}. State missing.{field}= {cure}."
            )
        if field in _WEIGHTS and (count := int((export.numbers(column) == 0).sum())):
            export.doubts.append(
                f"{count:,} of {rows:,} rows weigh nothing, as air: column '{column}' is 0 there. If they are rock, "
                "give them a weight, or state density=NUMBER."
            )
    if missing:
        export.set("missing", missing, "what a blank, or a code such as -99, means: a number, or air")


def has_negative_codes(export: Export, column: str) -> bool:
    """Whether it has a few values such as -1, which are then taken as 0."""
    values = np.nan_to_num(export.numbers(column))
    is_odd = odd_negatives(values, "")
    if is_odd is None or (values[is_odd] % 1).any():
        return False
    codes, row = listed(np.unique(values[is_odd]).tolist()), export.table.row_number(int(is_odd.argmax()))
    export.doubts.append(
        f"Column '{column}' holds {codes} in {is_odd.sum():,} of {len(values):,} rows, as in data row {row}, and that "
        "is taken as 0. Check its attribute."
    )
    return True


def _stated(export: Export, fields: dict[str, str]) -> dict[str, Any]:
    """By field. The user may name a field, its column or its metal, or `grades` for all of those."""
    found: dict[str, Any] = {}
    for name, meaning in export.stated.missing.items():
        meant = [field for field, column in fields.items() if name in (field, column, field.rpartition("_")[0])]
        meant += [field for field in fields if name == "grades" and field.endswith(("grade", "amount", "value"))]
        if not meant:
            raise GpuoptError(f"missing.{name}: there is no such field. {suggest(name, fields)}")
        found |= dict.fromkeys(meant, meaning)
    return found


def _is_over_the_ground(export: Export, is_lacking: Bools) -> bool:
    """A grid of values must have every cell, so one with no value and nothing above it is likely to be air."""
    header = export.table.dialect and export.table.dialect.grid
    levels = header.cells[2] if header and "coordinates" not in export.mine else None
    if (levels := export.table.block_grid.levels if export.table.block_grid else levels) is None or levels < 2:
        return False
    by_level = is_lacking[: export.table.rows].reshape(levels, -1)
    return bool((by_level[1:] >= by_level[:-1]).all() and not by_level[0].any())

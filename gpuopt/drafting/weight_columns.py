"""Which of an export's columns are its tonnes, its density and its volume."""

import re
from functools import partial

import numpy as np

from gpuopt.drafting.export import Export, high_of, run_together
from gpuopt.drafting.metals import metal_in
from gpuopt.support.arrays import Floats

_WHOLE = "(total|tot|block|blk|cell|rock|dry|insitu|bulk|mean|avg|final|sim|real|r|ok)*"
_MASS = "(t|ton|tons|tonne|tonnes|tonnage|mass|massa|masa|weight|wt|toneladas?|tonelaje|tonelagem|tonnen|dmt|tms|kt|mt)"
_TONNES = f"{_WHOLE}{_MASS}{_WHOLE}(t|kt|mt|kg|tonnes)?"
_DENSITY_WORDS = (
    "dens|den|density|densidade?|densite|dichte|sg|specificgravity|pesoespecifico|rho|d?bd|isbd|tf|tonnagefactor"
)
_DENSITY = f"{_WHOLE}({_DENSITY_WORDS}){_WHOLE}(tm3|gcm3|gcc|kgm3|tft3|lbft3|est)?"
_VOLUME = f"{_WHOLE}(vol|volume|volumen|bcm){_WHOLE}(m3|ft3|bcm)?"
_NAMES = {"tonnes": _TONNES, "density": _DENSITY, "volume": _VOLUME}
_WORTH = re.compile("value|valor|profit|nsr|cost|grade", re.IGNORECASE)


def is_weight(column: str) -> bool:
    return bool(re.fullmatch(f"{_TONNES}|{_DENSITY}", run_together(column)))


def find_weight_columns(export: Export, cell: Floats | float | None) -> dict[str, str]:
    """By name, or else by their values against `cell`, each row's volume."""
    found: dict[str, str] = {}
    for key in _NAMES:
        is_number = key == "density" and stated_density(export)
        if not is_number and (column := export.chosen(key, partial(_by_name, export, key))):
            export.take(column, key)
            found[key] = column
    full = None if cell is None else float(np.max(cell))
    for key in () if ore_and_waste(export) else _NAMES:
        has_density = "density" in found or stated_density(export)
        is_settled = (
            key in found or "tonnes" in found or getattr(export.stated, key) or (key == "tonnes" and has_density)
        )
        if not is_settled and (column := _by_values(export, key, full)):
            export.doubts.append(
                f"Column '{column}' is taken for the {key}, by its values. State {key}=COLUMN or none."
            )
            export.take(column, key)
            found[key] = column
    return found


def _by_name(export: Export, key: str) -> list[str]:
    columns = export.named(_NAMES[key])
    found = [column for column in columns if not export.is_text(column) and (export.numbers(column) > 0).any()]
    found.sort(key=lambda column: (column not in export.series, "tot" not in column.casefold()))
    rivals = [each for each in found[1:] if (each in export.series) == (found[0] in export.series)]
    if any(not np.allclose(export.numbers(each), export.numbers(found[0]), 0.01, equal_nan=True) for each in rivals):
        export.doubts.append(f"Column '{found[0]}' is taken for the {key}, and not '{rivals[0]}'. State {key}=COLUMN.")
    return found


def stated_density(export: Export) -> float | None:
    stated = export.stated.density or ""
    is_column = not export.has_header and stated in export.table.columns
    return float(stated) if re.fullmatch(r"[0-9]*\.?[0-9]+", stated) and not is_column else None


def ore_and_waste(export: Export) -> dict[str, str]:
    found = {f"{kind}_tonnes": export.named(f"{kind}{_MASS}|{_MASS}{kind}") for kind in ("ore", "waste")}
    return {name: columns[0] for name, columns in found.items()} if all(found.values()) else {}


def _by_values(export: Export, key: str, full: float | None) -> str | None:
    """`full` is the volume of a whole block, if it is known."""
    positive = [column for column in export.free if (export.sample(column) > 0).any()]
    unknown = [c for c in positive if not (metal_in(c) or _WORTH.search(c)) and export.sample(c).min() >= 0]
    if len(positive) < 2:  # one must be left for the grade
        return None
    return next((c for c in unknown if _could_be(key, export.sample(c)[export.sample(c) > 0], full)), None)


def _could_be(key: str, values: Floats, full: float | None) -> bool:
    low, usual, high = np.quantile(values, [0.25, 0.5, 0.75])
    if key == "density":
        return bool(values.min() > 1.3 and values.max() < 5.5 and high - low < 0.2 * usual and (values % 1).any())
    if full is None:
        return key == "tonnes" and bool(usual > 100 and high - low < 0.3 * usual)
    if key == "tonnes":
        return bool(full > 20 and 1.5 < high_of(values) / full < 5.5)
    return bool(full > 20 and abs(values.max() / full - 1) < 1e-3 and np.ptp(values))

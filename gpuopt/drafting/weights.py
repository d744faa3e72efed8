"""What each row of an export weighs. Its tonnes, volume, density and share of rock are checked against one another."""

from dataclasses import dataclass, field

import numpy as np

from gpuopt.drafting.export import Export, high_of
from gpuopt.drafting.shares import find_air, find_share
from gpuopt.drafting.weight_columns import ore_and_waste, stated_density
from gpuopt.study.checks import CELL_VOLUME
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import GpuoptError

USUAL_DENSITY = 2.7
_DENSITIES = (1.0, 8.0)
# Each kind of density by its usual range, with the expression that makes it tonnes for a unit of volume.
_DENSITY_UNITS = {
    (0.9, 8.0): ("t/m3", "* density", 1.0),
    (900.0, 8000.0): ("kg/m3", "* density / 1000", 1e-3),
    (0.03, 0.25): ("t/ft3", "* density", 1.0),
    (60.0, 400.0): ("lb/ft3", "* density / 2204.62", 1 / 2204.62),
    (8.0, 25.0): ("ft3/t", "/ density", 0.0),
}
_AGREEMENT = 0.02


@dataclass
class Weights:
    """The study's fields for the weight, and the expression of them that gives a row's tonnes."""

    fields: dict[str, str] = field(default_factory=dict)
    expression: str = ""
    note: str = ""
    graded: str = "tonnes"  # what the grades are of


def full_volume(export: Export, columns: dict[str, str]) -> float | None:
    """That of a whole block, as far as the weights tell."""
    high = {key: high_of(export.numbers(column)) for key, column in columns.items()}
    density = high.get("density", 0) if _DENSITIES[0] < high.get("density", 0) < _DENSITIES[1] else USUAL_DENSITY
    return high.get("volume") or high.get("tonnes", 0) / density or None


def weigh(export: Export, columns: dict[str, str], cell: Floats | float | None) -> Weights:
    """`cell` is each row's volume as its geometry gives it, if that is known."""
    weights, stated = Weights(), export.stated
    volume, term = _volume(export, columns.get("volume"), cell)
    share_column, share, share_term = find_share(export)
    density, density_term = _density(export, columns.get("density"))
    is_in_volume = term == "volume" and _is_proportional(export.numbers(columns[term]), cell, share)
    is_overruled = stated.tonnes is None and bool(stated.density or stated.volume)
    if "tonnes" in columns and not is_overruled:
        tonnes, weights.expression = _tonnes(export, columns["tonnes"], volume)
        weights.fields, weights.note = {"tonnes": columns["tonnes"]}, "as exported"
        is_in = _is_proportional(tonnes, cell, share)
        if volume is not None and density is not None:
            _check_agreement(export, columns, tonnes, volume * density * (share if is_in and not is_in_volume else 1))
    elif parts := ore_and_waste(export):
        weights = Weights(parts, "(ore_tonnes + waste_tonnes)", "as exported", "ore_tonnes")
        export.doubts.append(f"The grades are taken to be of '{parts['ore_tonnes']}' alone. State tonnes=COLUMN.")
        for name, column in parts.items():
            export.take(column, name.replace("_", " "))
        is_in = True
    else:
        weights.fields = {key: columns[key] for key in ("volume", "density") if key in f"{term} {density_term}".split()}
        weights.expression, weights.note = f"{term} {density_term}", "volume times density"
        is_in = is_in_volume
        if density is None:
            weights.note = "GUESS: volume times a usual density"
            export.doubts.append(f"It has no tonnes and no density, and {USUAL_DENSITY} is assumed. State density=.")
    for key in (key for key, column in columns.items() if column not in weights.fields.values()):
        export.roles[columns[key]] = f"{key}, which only checks the tonnes"
    if share_column and is_in:
        export.roles[share_column] = "share of rock, which the tonnes already allow for"
    elif share_column:
        weights.fields["share"], weights.expression = share_column, f"{weights.expression} * {share_term}"
    if air := find_air(export):
        weights.fields["rock"], weights.expression = air[0], f"{weights.expression} * ({air[1]})"
    return weights


def _volume(export: Export, column: str | None, cell: Floats | float | None) -> tuple[Floats | float | None, str]:
    """Each row's volume, and the study's name for it."""
    if column is None:
        return cell, CELL_VOLUME
    volume = export.numbers(column)
    if cell is None or export.stated.volume:
        return volume, "volume"
    times = volume / cell
    if np.allclose(times, 1, atol=1e-3):
        return cell, CELL_VOLUME
    if not 0.3 < np.nanmax(times) < 1.01:
        export.doubts.append(
            f"Column '{column}' is up to {np.nanmax(times):.3g} times a block's volume, and is taken as right. "
            "State block_size=X,Y,Z, or volume=none."
        )
    return volume, "volume"


def _density(export: Export, column: str | None) -> tuple[Floats | float | None, str]:
    """Tonnes in a unit of volume if they are known, and what follows the volume in the study."""
    if column is None:
        return (stated := stated_density(export)), f"* {stated or USUAL_DENSITY:g}"
    values = export.numbers(column)
    usual = float(np.median(values[values > 0])) if (values > 0).any() else 0
    if not (kind := next((kind for (low, high), kind in _DENSITY_UNITS.items() if low <= usual < high), None)):
        raise GpuoptError(
            f"{export.path}: column '{column}' is about {usual:g}, which is no rock's density in any usual unit. "
            "State density=COLUMN, a number, or none."
        )
    unit, term, factor = kind
    export.roles[column] = f"density, in {unit}"
    if "ft" in unit:
        export.doubts.append(f"Column '{column}' is taken to be in {unit}, and lengths in feet. State density=.")
    return values * factor if factor else 1 / np.where(values > 0, values, np.inf), term


def _tonnes(export: Export, column: str, volume: Floats | float | None) -> tuple[Floats, str]:
    """The column in tonnes, and its expression. Its unit is the one that makes the rock's density a likely one."""
    values, said = export.numbers(column), set(export.unit_words(column))
    factor = next((factor for unit, factor in {"kt": 1e3, "kg": 1e-3}.items() if unit in said), 1.0)
    if volume is not None:
        density = high_of(values / np.where(np.greater(volume, 0), volume, np.nan))
        likely = [each for each in (factor, 1, 1e3, 1e6, 1e-3) if _DENSITIES[0] < density * each < _DENSITIES[1]]
        if likely[:1] != [factor] and not export.stated.tonnes:
            factor = likely[0] if likely else factor
            taken = f"it is multiplied by {factor:g}" if likely else "it is taken as it is"
            export.doubts.append(
                f"As tonnes, column '{column}' makes a density of {density:.3g}, and {taken}. "
                "State tonnes=COLUMN or none, or block_size=X,Y,Z."
            )
    return values * factor, "tonnes" if factor == 1 else f"{factor:g} * tonnes"


def _check_agreement(export: Export, columns: dict[str, str], tonnes: Floats, expected: Floats | float) -> None:
    """Blocks at the surface or at a boundary may weigh less than their volume would."""
    ratio = tonnes / np.where(np.greater(expected, 0), expected, np.nan)
    is_off = np.abs(ratio - 1) > _AGREEMENT
    if is_off.mean() > 0.01 and not export.stated.tonnes:
        export.doubts.append(
            f"In {is_off.sum():,} rows, column '{columns['tonnes']}' is not the volume times the density but about "
            f"{np.median(ratio[is_off]):.3g} of that, and it is taken as right. State tonnes=COLUMN or none."
        )


def _is_proportional(amounts: Floats, cell: Floats | float | None, share: Floats | float) -> bool:
    """Whether the amounts, for their cells' volume, already rise and fall with the share of rock."""
    values = amounts if cell is None else amounts / cell
    known = ~np.isnan(values * share)
    values, share = values[known], np.broadcast_to(share, known.shape)[known]
    if not (values.sum() and share.sum()):
        return False
    level = np.abs(values - values.mean()).sum()
    return bool(np.abs(values - share * values.sum() / share.sum()).sum() < level)

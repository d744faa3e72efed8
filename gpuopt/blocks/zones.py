"""Which of a slope's walls each row of a block file has."""

import numpy as np

from gpuopt.blocks.codes import as_number, spelling_warning
from gpuopt.formats.table import Table
from gpuopt.study.schema import Slope
from gpuopt.support.arrays import Ints
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import warn

_MOST_ANGLES = 16  # each is a zone; more are rounded down to whole degrees


def slope_column(slope: Slope | None) -> str | None:
    """The column of the block file that the slope depends on."""
    if slope is None:
        return None
    return slope.angle if isinstance(slope.angle, str) else slope.zone


def read_zones(slope: Slope, table: Table) -> tuple[Slope, Ints | None]:
    """The slope with all its angles as numbers, and each row's place in its `walls`."""
    if isinstance(slope.angle, str):
        return _from_angles(slope, slope.angle, table)
    if not slope.zone:
        return slope, None
    text = table.text(slope.zone, blank="")
    # A label takes the zone of its own spelling, or else that of its number: 40.0 is 40.
    zones = list(slope.zones)
    by_number = {as_number(zone): zone for zone in zones} | {None: None}
    zone_of = {label: label if label in zones else by_number.get(as_number(label)) for label in text.labels}
    for zone in zones:
        matched = [label for label in text.labels if zone_of[label] == zone]
        if warning := spelling_warning(zone, matched, text.labels, [label for label in text.labels if zone_of[label]]):
            if not matched:  # its walls would be dug at another angle
                raise GpuoptError(f"{table.path}: the slope zone '{zone}' {warning}")
            warn(f"{table.path}: the slope zone '{zone}' {warning} A row in no zone takes 'angle'.")
    return slope, np.array([zones.index(zone) + 1 if zone else 0 for zone in zone_of.values()])[text.codes]


def _from_angles(slope: Slope, column: str, table: Table) -> tuple[Slope, Ints | None]:
    angles = table.numbers_or_nan(column)
    lacking = ~(angles > 0)
    table.refuse(angles > 90, f"column '{column}' has an angle above 90. Give degrees from the horizontal.")
    table.refuse(lacking & lacking.all(), f"column '{column}' has no angle above 0. Give degrees.")
    flattest = angles[~lacking].min()
    if lacking.any():
        fault = f"column '{column}' has no angle ({lacking.sum():,} in all), and takes the flattest, {flattest:g}."
        warn(f"{table.error(int(lacking.argmax()), fault)} Give each row one.")
    angles = np.where(lacking, flattest, angles)
    if len(np.unique(angles)) > _MOST_ANGLES:
        angles = np.maximum(np.floor(angles), min(flattest, 1))
    walls, place = np.unique(angles, return_inverse=True)
    zones = {repr(angle): angle for angle in walls[1:].tolist()}
    resolved = slope.model_copy(update={"angle": float(walls[0]), "zone": column, "zones": zones})
    return resolved, place if zones else None

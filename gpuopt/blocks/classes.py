"""Each block's resource class, and whether it is barred from the plant."""

from dataclasses import dataclass

import numpy as np

from gpuopt.blocks.geometry import GONE, Geometry
from gpuopt.formats.table import Table
from gpuopt.study.schema import ResourceClass
from gpuopt.study.values import is_label
from gpuopt.support.arrays import Bools, Ints
from gpuopt.support.errors import GpuoptError, suggest
from gpuopt.support.warnings import warn

UNCLASSIFIED = "unclassified"
_USUAL_ORDER = ("measured", "indicated", "inferred")


@dataclass(frozen=True)
class Classes:
    names: list[str]
    of_block: Ints  # (N,) places among them
    is_barred: Bools  # by class


def read_classes(key: str, given: ResourceClass | None, table: Table, geometry: Geometry) -> Classes:
    """A blank, and a filled cell, is unclassified. A merged block has the class of most of its volume."""
    if not given:
        return Classes([UNCLASSIFIED], np.zeros(len(geometry.rows), dtype=np.int8), np.zeros(1, dtype=bool))
    text, by_code = table.text(given.column, blank=UNCLASSIFIED), {_plain(code): n for code, n in given.names.items()}
    spelt = {_plain(name): name for name in (*reversed(text.labels), *given.names.values(), UNCLASSIFIED)}
    labels = [by_code.get(_plain(label), spelt[_plain(label)]) for label in text.labels]
    for code, label in enumerate(labels):
        is_unknown = given.names and label not in (*given.names.values(), UNCLASSIFIED)
        if is_unknown or not is_label(label):
            fault = f"unknown class '{label}' in column '{given.column}'. Give it a name under {key}.names."
            table.refuse(text.codes == code, fault)
    names = sorted({*labels, *given.names.values(), UNCLASSIFIED}, key=_rank)
    for name in given.barred:
        if _plain(by_code.get(_plain(name), name)) not in map(_plain, names):
            fault = f"{key}.barred has the unknown class '{name}', which is not in column '{given.column}'"
            raise GpuoptError(f"{table.path}: {fault}. {suggest(name, names)}")
    barred = {_plain(by_code.get(_plain(name), name)) for name in given.barred}
    by_row = np.full(len(geometry.block_of_row), names.index(UNCLASSIFIED))
    by_row[: table.rows] = np.array([names.index(label) for label in labels])[text.codes]
    of_block = by_row[geometry.rows]
    if geometry.is_merged:
        volumes = [geometry.total((by_row == place) * geometry.volume) for place in range(len(names))]
        of_block = np.argmax(volumes, axis=0)
    classes = Classes(names, of_block.astype(np.int16), np.array([_plain(name) in barred for name in names]))
    _warn_of_doubtful_ore(key, given, classes, by_row, geometry)
    return classes


def _warn_of_doubtful_ore(key: str, given: ResourceClass, classes: Classes, by_row: Ints, geometry: Geometry) -> None:
    block = geometry.block_of_row
    if outvoted := (classes.is_barred[by_row] & ~classes.is_barred[classes.of_block[block]] & (block != GONE)).sum():
        warn(
            f"{key}: {outvoted:,} rows of a barred class are merged into blocks of another, and may reach the plant. "
            "Use a smaller 'reblock', or give them no grade."
        )
    if classes.is_barred[classes.of_block].all():
        warn(f"{key}: every block is of a barred class, so none can be ore. Check column '{given.column}'.")
    if (classes.of_block == classes.names.index(UNCLASSIFIED)).all():
        warn(f"{key}: column '{given.column}' gives no block a class. Check that it is the right one.")
    inferred = next((name for name in classes.names if _plain(name) == "inferred"), None)
    if inferred and "barred" not in given.model_fields_set:
        warn(f"{key}: {inferred} rock may go to the plant. Write 'barred: [{inferred}]', or 'barred: []' to allow it.")


def _plain(name: str) -> str:
    """Neither letter case nor the decimals of a code tell classes apart."""
    whole, _, decimals = name.strip().casefold().partition(".")
    return whole if whole.lstrip("-").isdigit() and not decimals.strip("0") else name.strip().casefold()


def _rank(name: str) -> tuple[int, str]:
    order = [*_USUAL_ORDER, _plain(name)]
    return order.index(_plain(name)) + (name == UNCLASSIFIED), name

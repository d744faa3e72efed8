"""Where an export's blocks are, and how large."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from gpuopt.blocks.fitting import Size, fit_cells, fit_parents
from gpuopt.blocks.grid import turned
from gpuopt.blocks.local_coordinates import PLACEMENT_COLUMNS, TILTED, placed, stated_placement
from gpuopt.blocks.sources import counts_in_ones
from gpuopt.drafting.export import Export
from gpuopt.drafting.spacing import Fit, best_fit, best_parents
from gpuopt.formats.column_names import axis_columns, axis_of, is_depth, words
from gpuopt.study.schema import Indices, Origin
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import listed

_INDEX = r"(index|idx|cell)?({})(index|idx)?"
_INDICES = ("i|ix|xi|x(?=i)|(?<=.)x|col|column", "j|iy|yi|y(?=i)|(?<=.)y|row", "k|iz|zi|z(?=i)|(?<=.)z|lev|level|layer")
_SIZE_WORD = "d|l|inc|size|siz|dim|len|length|width|height|step|extent|tam|tamano"
_MOST_SIZES = 200  # distinct ones, in a column of sub-blocks' sizes
_GUESSED_SIDE = 10.0


def find_layout(export: Export) -> Floats | float | None:
    """Give the mine its geometry. Returns each row's volume, or None if nothing tells the blocks' size."""
    stated, dialect = export.stated, export.table.dialect
    named = [export.column(each) for each in stated.coordinates] if stated.coordinates else _named_axes(export)
    if stated.grid or (not named and dialect and dialect.grid):
        return _grid_of_values(export)
    axes = named or _axes_by_values(export)
    centroids = np.column_stack([export.table.numbers(axis) for axis in axes])
    export.set("coordinates", axes, "of the centroid")
    _find_direction(export, axes[2], centroids)
    for axis, column in zip("xyz", axes, strict=True):
        export.take(column, axis)
    if stated.ignore_rows:
        export.set("ignore_rows", stated.ignore_rows, "")
    for column in export.table.extents:
        export.take(column, "a face of the block")
    centroids = _on_the_map(export, axes, centroids)
    stated = export.stated
    size_columns = [export.column(each) for each in stated.sub_block_size or ()] or _named_sizes(export)
    sizes = _read_sizes(export, size_columns) if size_columns else None
    if sizes is not None and (np.ptp(sizes, axis=0).any() or export.table.block_grid):
        return _sub_blocks(export, centroids, size_columns, sizes)
    given: Size | None = stated.block_size or (None if sizes is None else tuple(sizes[0].tolist()))
    is_counted = counts_in_ones(centroids) and given != (1, 1, 1) and not export.table.block_grid
    if stated.indices or (stated.indices is None and is_counted):
        return _indices(export, centroids, given)
    fit = best_fit(_kept(export, centroids), given, stated.rotation)
    if (
        not (stated.block_size or fit.is_good)
        and given
        and (spaced := best_fit(centroids, None, stated.rotation)).is_good
    ):
        export.doubts.append(
            f"The columns {listed(size_columns)} say {_by(given)}, but the centroids are {_by(spaced.size)} apart, "
            "which is taken. State block_size=X,Y,Z."
        )
        fit, given = spaced, None
    if not size_columns and (not fit.is_good or fit.alone) and (unnamed := _sizes_by_values(export, centroids)):
        export.doubts.append(f"The columns {listed(unnamed)} are taken as sizes. State sub_block_size=DX,DY,DZ.")
        return _sub_blocks(export, centroids, unnamed, _read_sizes(export, unnamed))
    return _regular(export, centroids, fit, is_given=given is not None)


def guess_size(export: Export, volume: float | None) -> None:
    """Give the mine cubes of this volume, where nothing tells their size."""
    side = float(f"{volume ** (1 / 3):.3g}") if volume else _GUESSED_SIDE
    export.set("block_size", [side] * 3, "GUESS: the file does not say")
    effect = "the slopes depend" if volume else "the tonnes and the slopes depend"
    export.doubts.append(
        f"Nothing gives the size of a block, on which {effect}, and {_by([side] * 3)} is assumed. "
        "State block_size=X,Y,Z."
    )


def _by(size: Sequence[float]) -> str:
    return " x ".join(f"{length:g}" for length in size)


def _on_the_map(export: Export, axes: list[str], centroids: Floats) -> Floats:
    """What the file says of its own grid then counts as stated."""
    stated = export.stated
    if grid := export.table.block_grid:
        export.adopt({"block_size": grid.size, "rotation": grid.rotation})
    if not (placement := stated_placement(export.table, axes)):
        return centroids
    if placement.is_tilted:
        raise GpuoptError(f"{export.path}: {TILTED}")
    for column in [each for each in export.free if each.upper() in PLACEMENT_COLUMNS]:
        export.take(column, "places the model on the map")
    export.set("origin", placement.origin, "from its columns: the centroids are local")
    if stated.rotation is None and (angle := placement.rotation):
        export.doubts.append(
            f"Its columns turn the model by {angle:g} degrees, which is assumed to be clockwise, seen from above. "
            f"Check a block's place, and state rotation={angle:g}, or {-angle:g} for the other way."
        )
    export.adopt({"rotation": placement.rotation})
    return placed(centroids, Origin.model_validate(placement.origin), export.stated.rotation or 0)


def _kept(export: Export, rows: Floats) -> Floats:
    ignored = [row - 1 for row in export.stated.ignore_rows or () if row <= len(rows)]
    return np.delete(rows, ignored, axis=0) if 0 < len(ignored) < len(rows) else rows


def _named_axes(export: Export) -> list[str] | None:
    """Centroids, or failing them indices."""
    numeric = [column for column in export.free if not export.is_text(column)]
    if axes := axis_columns(numeric):
        return axes
    across = [next((column for column in numeric if axis_of(column) == axis), None) for axis in "xy"]
    if all(found := [*across, next(filter(is_depth, numeric), None)]):
        return list(map(str, found))
    indices = [export.named(_INDEX.format(pattern)) for pattern in _INDICES]
    return [columns[0] for columns in indices] if all(indices) else None


def _axes_by_values(export: Export) -> list[str]:
    """The first three columns in a row that make a grid."""
    complete = [column for column in export.free if len(export.sample(column)) and column not in export.series]
    for axes in (complete[first : first + 3] for first in range(len(complete) - 2)):
        points = np.column_stack([export.numbers(axis) for axis in axes])
        is_layered = len(np.unique(points[:, 2])) < len(points) and (np.abs(points) < 1e12).all()
        if is_layered and (fit := best_fit(points, None, None)).is_good and fit.contact.min() > 0.3:
            export.doubts.append(f"The columns {listed(axes)} are taken as x, y and z. State coordinates=X,Y,Z.")
            return axes
    raise GpuoptError(
        f"{export.path}: no three of its columns are named as coordinates, or make a grid, and it has no grid in its "
        "header. State coordinates=X,Y,Z, or for a file of values alone grid=NX,NY,NZ."
    )


def _find_direction(export: Export, column: str, centroids: Floats) -> None:
    stated = export.stated.z_is_depth
    if stated is not None or is_depth(column):
        is_down = bool(centroids[:, 2].mean() > 0) if stated is None else stated
        export.set("z_is_depth", is_down, "by its name and its sign")
        centroids[:, 2] *= -1 if is_down else 1


def _grid_of_values(export: Export) -> float | None:
    stated, header = export.stated, export.table.dialect and export.table.dialect.grid
    # They go into the study as they are, whose reader refuses any that a grid cannot have.
    keys = {"grid", "rotation", "ignore_rows", "indices", "z_is_depth", "sub_block_size"}
    for key, value in stated.model_dump(include=keys, exclude_none=True).items():
        export.set(key, value, "")
    if not (size := stated.block_size or (header and header.size)):
        return None
    export.set("block_size", list(size), "from the header")
    return math.prod(size)


def _named_sizes(export: Export) -> list[str]:
    """Such as dx, xinc, dim_x, and _EAST beside EAST."""

    def axis_sized(column: str) -> str | None:
        joined = re.sub("^(sub)?(block|blk|cell)?", "", "".join(words(column)))
        rests = [re.sub(pattern, "", joined) for pattern in (f"^({_SIZE_WORD})(?=[xyzenr])", f"({_SIZE_WORD})(m|ft)?$")]
        rests = [rest for rest in rests if rest != joined and rest not in ("e", "n")] + [joined] * column.startswith(
            "_"
        )
        return next(filter(None, map(axis_of, rests)), None)

    found = [next((c for c in export.free if axis_sized(c) == axis and len(export.sample(c))), None) for axis in "xyz"]
    return [] if None in found else list(map(str, found))


def _read_sizes(export: Export, columns: list[str]) -> Floats:
    for axis, column in zip("xyz", columns, strict=True):
        export.take(column, f"size along {axis}")
    sizes = np.column_stack([export.table.numbers(column) for column in columns])
    export.table.refuse(sizes.min(axis=1) <= 0, f"a size in {listed(columns)} is not positive. Correct it.")
    return sizes


def _sizes_by_values(export: Export, centroids: Floats) -> list[str] | None:
    """The first three columns in a row that, as sizes, pack the rows into parents."""
    few = [c for c in export.free if 0 < len(np.unique(export.sample(c))) <= _MOST_SIZES and export.sample(c).min() > 0]
    for columns in (few[first : first + 3] for first in range(len(few) - 2)):
        sizes = np.column_stack([export.numbers(column) for column in columns])
        if not (np.isfinite(sizes).all() and np.ptp(sizes, axis=0).any()):
            continue
        found = best_parents(centroids, sizes, export.stated.block_size, export.stated.rotation)
        if found and (export.stated.block_size or np.allclose(found[0], sizes.max(axis=0))):
            box = np.ptp(turned(centroids, found[1]), axis=0) + found[0]
            with suppress(GpuoptError):
                fit_parents(export.table, centroids, sizes, *found)
                if sizes.prod(axis=1).sum() > 0.1 * box.prod():
                    return columns
    return None


def _sub_blocks(export: Export, centroids: Floats, columns: list[str], sizes: Floats) -> Floats:
    stated, largest = export.stated, tuple(sizes.max(axis=0).tolist())
    found = best_parents(_kept(export, centroids), _kept(export, sizes), stated.block_size, stated.rotation)
    parent, rotation = found or (stated.block_size or largest, stated.rotation or 0)
    if not (found or stated.ignore_rows):
        fit_parents(export.table, centroids, sizes, parent, rotation)  # for its message
    if not (stated.block_size or np.allclose(parent, largest)):
        axis = int((~np.isclose(parent, largest)).argmax())
        export.doubts.append(
            f"Its blocks measure {listed(np.unique(sizes[:, axis]).tolist())} along {'xyz'[axis]}, and one grid can "
            f"have one size, so they are merged into blocks of {_by(parent)}. State block_size=X,Y,Z."
        )
    _set_grid(export, parent, rotation, "of the parents")
    export.set("sub_block_size", columns, "rows are merged into their parents")
    return sizes.prod(axis=1)


def _indices(export: Export, cells: Floats, size: Size | None) -> float | None:
    stated, axes = export.stated.indices, export.mine["coordinates"]
    first = {"first": int(np.abs(cells).min() > 0)}
    export.set("indices", first | (stated.model_dump(exclude_unset=True) if isinstance(stated, Indices) else {}), "")
    export.notes |= {"coordinates": "they count in steps of 1", "indices": "add 'corner: [x, y, z]' to place the model"}
    export.roles |= {column: f"cell index along {axis}" for axis, column in zip("xyz", axes, strict=True)}
    if "z_is_depth" not in export.mine:
        export.doubts.append(f"Index '{axes[2]}' is taken to count upward. State z_is_depth=true or false.")
    if size:
        _set_grid(export, size, export.stated.rotation or 0, "from its columns")
    elif export.stated.rotation:
        export.set("rotation", export.stated.rotation, "")
    return size and math.prod(size)


def _regular(export: Export, centroids: Floats, fit: Fit, is_given: bool) -> float:
    if not fit.is_good:
        if export.stated.block_size or fit.is_stray.mean() < 0.2 < fit.contact.min():
            fit_cells(export.table, centroids, fit.size, fit.rotation)  # for its message
        if not export.stated.block_size:
            axis = int(fit.contact.argmin())
            gaps = np.unique(np.diff(np.unique(centroids[:, axis].round(3))).round(3)).tolist()
            raise GpuoptError(
                f"{export.path}: its centroids lie on no one grid: along {'xyz'[axis]} they are {listed(gaps)} apart. "
                "If its blocks differ in size, export their sizes and state sub_block_size=DX,DY,DZ. Otherwise state "
                "block_size=X,Y,Z and rotation=DEGREES."
            )
    _set_grid(export, fit.size, fit.rotation, "from its columns" if is_given else "the spacing of the centroids")
    if fit.is_stray.any() and export.stated.ignore_rows is None:
        rows = [export.table.row_number(row) for row in np.flatnonzero(fit.is_stray).tolist()]
        export.set("ignore_rows", (np.flatnonzero(fit.is_stray) + 1).tolist(), "strays")
        export.doubts.append(
            f"Data row{'s' * (len(rows) > 1)} {listed(rows)}: off the grid, far from the rest or on an earlier row, "
            "and left out. Correct the coordinates, or state ignore_rows=."
        )
    if not is_given and not fit.is_told.all():
        export.doubts.append(
            f"The centroids do not show a block's size along {listed(np.array([*'xyz'])[~fit.is_told])}, and "
            f"{_by(fit.size)} is assumed. State block_size=X,Y,Z."
        )
    elif not is_given and (fit.contact.min() < 0.6 or fit.alone > 0.01):
        export.doubts.append(
            f"Blocks of {_by(fit.size)} fit the centroids, but many then touch no neighbour. If they differ in size, "
            "export their sizes and state sub_block_size=DX,DY,DZ. Otherwise state block_size=X,Y,Z."
        )
    return math.prod(fit.size)


def _set_grid(export: Export, size: Sequence[float], rotation: float, note: str) -> None:
    export.set("block_size", list(size), note)
    if rotation:
        export.set("rotation", rotation, "the azimuth of the grid's y axis")

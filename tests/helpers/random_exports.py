"""One small synthetic model, written in a layout drawn from a seed."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import openpyxl

AXES = [
    ("x", "y", "z"),
    ("XC", "YC", "ZC"),
    ("EAST", "NORTH", "RL"),
    ("Easting (m)", "Northing (m)", "Elevation (m)"),
    ("centroid_x", "centroid_y", "centroid_z"),
    ("Este", "Norte", "Cota"),
    ("xworld", "yworld", "zworld"),
    ("MID_X", "MID_Y", "MID_Z"),
]
SIZES = [("dx", "dy", "dz"), ("XINC", "YINC", "ZINC"), ("dim_x", "dim_y", "dim_z"), ("x_size", "y_size", "z_size")]
SIZES += [("xlength", "ylength", "zlength"), ("size(X)", "size(Y)", "size(Z)")]
NAMES = {
    "tonnes": ["tonnes", "TONS", "Total Tonnes", "mass", "block_tonnage", "Toneladas"],
    "density": ["density", "SG", "Bulk Density", "DENS", "densidad", "dry_density (t/m3)"],
    "volume": ["volume", "VOL", "Block Volume (m3)"],
    "share": ["TOPO", "topo_pct", "pct_rock", "FILLVOL"],
}
# A column's name, and how many of its unit make one of the model's.
GRADES = [("cu", 1), ("CU_PCT", 1), ("Cu (%)", 1), ("cu_ppm", 1e4), ("CuT", 1), ("OK Cu", 1), ("Copper", 1)]
GRADES += [("au", 1), ("Au g/t", 1), ("AU_PPM", 1), ("au_ppb", 1e3), ("grade", 1), ("Ley", 1), ("NI", 1), ("cu", 1e4)]


@dataclass
class Export:
    path: Path
    tonnes: float = 0
    grade: float = 0
    is_plain: bool = True  # whether the file says all that is needed, in known words
    traits: list[str] = field(default_factory=list)


def write_export(folder, seed):
    rng = np.random.default_rng(seed)
    export = Export(folder / "model.csv")

    def has(trait, odds, is_plain=True):
        if drawn := rng.random() < odds:
            export.traits.append(trait)
            export.is_plain &= is_plain
        return drawn

    def pick(choices):
        return choices[rng.integers(len(choices))]

    def name(kind):
        return f"attr{len(columns)}q" if has(f"unknown {kind}", 0.08, False) else pick(NAMES[kind])

    size = np.array([pick([5, 6.25, 10, 12.5, 20]), pick([5, 10, 15, 25]), pick([2.5, 5, 12, 15])], dtype=float)
    cells = np.indices(rng.integers(3, 8, 3)).reshape(3, -1).T
    if has("uneven ground", 0.3):
        cells = cells[cells[:, 2] <= cells[:, 2].max() - (cells[:, 0] < 2)]
    centres, sizes, parent = (cells + 0.5) * size, np.tile(size, (len(cells), 1)), np.arange(len(cells))
    if is_split := has("sub-blocks", 0.3):
        parts = np.array(pick([(2, 2, 1), (2, 2, 2), (1, 1, 2), (4, 2, 1), (3, 3, 1)]))
        offsets = (np.indices(parts).reshape(3, -1).T + 0.5) / parts * size - size / 2
        split = rng.random(len(cells)) < 0.3
        split[:2] = True, False
        centres = np.vstack([centres[~split], (centres[split, None] + offsets).reshape(-1, 3)])
        sizes = np.vstack([sizes[~split], np.tile(size / parts, (split.sum() * len(offsets), 1))])
        parent = np.concatenate([parent[~split], np.repeat(parent[split], len(offsets))])
    rows = len(centres)
    turn = np.radians(pick([30, 60, -17.5, 45, 112, 7.31]) if has("rotated", 0.3) else 0)
    points = centres @ np.array([[np.cos(turn), -np.sin(turn), 0], [np.sin(turn), np.cos(turn), 0], [0, 0, 1]])
    points = (points + pick([(0, 0, 0), (2000, 7000, 300), (512_300, 7_301_200, 2400), (-900, -40, -120)])).round(3)

    columns, axes = {}, pick(AXES)
    if has("indices", 0.1 * (not is_split and not turn), False):
        columns |= dict(zip(pick(["ijk", ("IX", "IY", "IZ")]), (cells + rng.integers(2)).T, strict=True))
    else:
        columns |= dict(zip("uvw" if has("unknown axes", 0.08, False) else axes, points.T, strict=True))
    if not has("no sizes", 0.1 if is_split else 0.5, not is_split):
        called = pick([*SIZES, tuple(f"_{axis}" for axis in axes)])
        columns |= dict(zip("abg" if has("unknown sizes", 0.1, False) else called, sizes.round(4).T, strict=True))

    density, volume, share = rng.uniform(2.4, 3.3, rows).round(2), sizes.prod(axis=1), np.ones(rows)
    if has("partial", 0.35):
        share = np.where(cells[parent, 2] == cells[:, 2].max(), rng.uniform(0.1, 0.95, rows).round(2), 1)
    tonnes = volume * share * density
    if has("tonnes", 0.35):
        columns[name("tonnes")] = (tonnes / (1000 if has("kilotonnes", 0.1, False) else 1)).round(6)
    if "tonnes" not in export.traits or has("density too", 0.4):
        columns[name("density")] = (density * (1000 if has("kg/m3", 0.1, "tonnes" not in export.traits) else 1)).round(
            2
        )
    if has("volume", 0.5 if "partial" in export.traits else 0.15):
        columns[name("volume")] = (volume * share).round(4)
    if "partial" in export.traits and has("share", 0.3 if "volume" in export.traits else 1):
        columns[name("share")] = (share * pick([1, 100])).round(2)

    called, unit = ("zq", 1) if has("unknown grade", 0.08, False) else pick(GRADES)
    export.is_plain &= (called, unit) != ("cu", 1e4)
    grades = rng.lognormal(-0.2, 0.5, (5 if has("realizations", 0.25) else 1, rows)).round(3)
    written = (grades * unit).round(3).astype(object)
    if has("codes", 0.25, False):
        is_missing = rng.random(rows) < 0.15
        written[:, is_missing], grades[:, is_missing] = pick([-99, -999, "", "NA", -1, -9, -1e30, -999.25, "#N/A"]), 0
    columns |= {called: written[0]} if len(grades) == 1 else {f"{called}_sim{n}": g for n, g in enumerate(written, 1)}
    extras = {"ID": np.arange(rows), "Domain": 1 + cells[parent, 2] % 3, "ROCK": rng.choice(["OX", "SU"], rows)}
    extras |= {"kvar": rng.random(rows).round(3), "Class": rng.integers(1, 4, rows)}
    columns |= {key: values for key, values in extras.items() if has(key, 0.3)}

    header = list(rng.permutation(list(columns)) if has("shuffled columns", 0.3, True) else columns)
    order = rng.permutation(rows) if has("shuffled rows", 0.5) else range(rows)
    table = [[str(each) for each in header], *([_plain(columns[key][row]) for key in header] for row in order)]
    if has("types row", 0.1):
        table.insert(1, ["string" if key == "ROCK" else "double" for key in header])
    if has("workbook", 0.12):
        export.path, book = folder / "model.xlsx", openpyxl.Workbook()
        for line in table:
            book.active.append(line)
        book.save(export.path)
    else:
        delimiter, mark = pick([(",", "."), (";", ","), ("\t", "."), (";", ".")])
        lines = (
            delimiter.join(c if isinstance(c, str) else repr(c).replace(".", mark) for c in line) for line in table
        )
        export.path.write_text("\n".join(lines) + "\n", encoding=pick(["utf-8", "utf-8-sig", "utf-16"]))
    export.tonnes, export.grade = tonnes.sum(), grades.mean(axis=0) @ tonnes / tonnes.sum()
    export.traits.append(called)
    export.grade *= unit if called == "cu_ppm" or (called, unit) == ("cu", 1e4) else 1  # these are shown in ppm
    return export


def _plain(cell):
    return cell.item() if isinstance(cell, np.generic) else cell

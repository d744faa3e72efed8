"""task=check on a million synthetic blocks in each binary format, and under two million points of ground."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv

from bench.harness import model_files
from bench.harness.commands import Timed, timed_command
from bench.harness.output import Goal, apart, print_goals, print_table

_SHAPE, _SIZE, _CORNER = (50, 140, 143), [10.0, 10.0, 10.0], [512_000.0, 7_301_000.0, 2000.0]
_REALIZATIONS, _POINTS_A_SIDE = 5, 1415
_MOST_RATIO, _MOST_SURFACE_SECONDS = 2, 15
_MODELS = {
    "CSV": "blocks.csv",
    "OMF 1": "1.omf",
    "OMF 2, of the Python library": "draft.omf",
    "OMF 2, of omf-rust": "2.omf",
    "Datamine": "single.dm",
    "Datamine, extended precision": "extended.dm",
}
_SURFACES = {"A table of points": "ground.xyz", "ESRI grid": "ground.asc", "GeoTIFF": "ground.tif"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--runs", type=int, default=3, help="of each; the quickest counts")


def run(arguments: argparse.Namespace) -> bool:
    with tempfile.TemporaryDirectory() as name:
        apart(_write_files, folder := Path(name))  # a child's peak memory begins at its parent's

        def checked(blocks: str, topography: str | None = None) -> Timed:
            (folder / "study.yaml").write_text(_study(blocks, topography), encoding="utf-8")
            runs = [timed_command(["task=check", f"study_file={folder / 'study.yaml'}"]) for _ in range(arguments.runs)]
            return min(runs, key=lambda each: each.seconds)

        models = {name: checked(file) for name, file in _MODELS.items()}
        surfaces = {name: checked(_MODELS["CSV"], file) for name, file in _SURFACES.items()}
    plain, goals = models["CSV"], []
    for name, own in list(models.items())[1:]:
        goals.append(Goal(f"{name}: time ratio", own.seconds / plain.seconds, _MOST_RATIO, at_most=True))
        goals.append(Goal(f"{name}: memory ratio", own.gigabytes / plain.gigabytes, _MOST_RATIO, at_most=True))
    for name, own in surfaces.items():
        goals.append(Goal(f"{name}: seconds more", own.seconds - plain.seconds, _MOST_SURFACE_SECONDS, at_most=True))
    for title, found in (("Block model", models), ("CSV, under", surfaces)):
        tonnes = {name: own.summaries[0]["mines"]["pit"]["totals"]["tonnes"] for name, own in found.items()}
        rows = [
            [name, f"{own.seconds:.1f}", f"{own.gigabytes:.2f}", f"{tonnes[name]:.5g}"] for name, own in found.items()
        ]
        print_table([title, "Seconds", "GB", "Tonnes"], rows)
    return print_goals(goals)


def _study(blocks: str, topography: str | None) -> str:
    mine = {"blocks": blocks, "block_size": _SIZE, "realizations": _REALIZATIONS, "slope": {"angle": 45}}
    mine |= {"fields": {"density": "density", "grade": "cu_{s}"}, "topography": topography}
    mine |= {"coordinates": ["XC", "YC", "ZC"]} if blocks.endswith(".dm") else {}
    study = {
        "periods": 10,
        "discount_rate": 0.08,
        "mines": {"pit": mine},
        "attributes": {"tonnes": "1000 * density", "cu": "tonnes * grade / 100"},
        "materials": {"rock": {"to": ["mill", "dump"]}},
        "locations": {"mill": {}, "dump": {}},
        "quantities": {
            "copper": {"value": "mill.cu", "price": 7000},
            "feed": {"value": "mill.tonnes", "price": -11},
            "mined": {"value": "pit.tonnes", "price": -2.2},
        },
    }
    return json.dumps(study)


def _write_files(folder: Path) -> None:
    random = np.random.default_rng(0)
    z, y, x = 10.0 * np.indices(_SHAPE) + 5
    trend = np.exp(-((x - 715) ** 2 + (y - 700) ** 2 + (z - 300) ** 2) / 200**2)
    columns = {"density": random.uniform(2.5, 2.9, _SHAPE).round(2)}
    columns |= {f"cu_{s + 1}": (trend * random.lognormal(0, 0.4, _SHAPE)).round(3) for s in range(_REALIZATIONS)}
    centroids = [own + first for own, first in zip((x, y, z), _CORNER, strict=True)]
    table = dict(zip("xyz", centroids, strict=True)) | columns
    csv.write_csv(pa.table({name: each.ravel() for name, each in table.items()}), folder / "blocks.csv")
    model_files.write_omf_1(folder / "1.omf", columns, _CORNER, _SIZE)
    model_files.write_omf_2_draft(folder / "draft.omf", columns, _CORNER, _SIZE)
    model_files.write_omf_2(folder / "2.omf", columns, _CORNER, _SIZE)
    stored, sizes = dict(zip(("XC", "YC", "ZC"), centroids, strict=True)), dict.fromkeys(("XINC", "YINC", "ZINC"), 10)
    for name, word in (("single.dm", "<f4"), ("extended.dm", "<f8")):
        model_files.write_datamine(folder / name, stored | columns, sizes, word)
    _write_surfaces(folder)


def _write_surfaces(folder: Path) -> None:
    import tifffile

    step, (west, south, floor) = 1.02, _CORNER
    y, x = step * np.indices((_POINTS_A_SIDE, _POINTS_A_SIDE))
    heights = (floor + 450 + 30 * np.sin(x / 150) * np.cos(y / 200)).round(2)
    points = pa.table({"x": (x + west).round(2).ravel(), "y": (y + south).round(2).ravel(), "z": heights.ravel()})
    csv.write_csv(points, folder / "ground.xyz")
    head = f"ncols {_POINTS_A_SIDE}\nnrows {_POINTS_A_SIDE}\nxllcenter {west}\nyllcenter {south}\ncellsize {step}"
    np.savetxt(folder / "ground.asc", heights[::-1], "%.2f", header=head, comments="")
    corner = 0, 0, 0, west - step / 2, south + y.max() + step / 2, 0
    tags = [(33550, "d", 3, (step, step, 0), True), (33922, "d", 6, corner, True)]
    tifffile.imwrite(folder / "ground.tif", heights[::-1].astype(np.float32), compression="lzw", extratags=tags)

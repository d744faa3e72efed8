"""How long task=check and task=init take on 1.3 million synthetic blocks, against another checkout."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq

from bench.harness.output import Goal, print_goals, print_table

_CELLS, _REALIZATIONS = (150, 145, 60), 10
_MOST_TIME_RATIO = 1.1
_MOST_INIT_OVER_CHECK = 1.4
_STUDY = """
periods: 20
discount_rate: 0.08
mines:
  pit:
    blocks: blocks.csv
    block_size: [10, 10, 10]
    realizations: 10
    fields: {density: density, grade: "cu_{s}", rock: rock}
    missing: {grade: 0}
    slope: {angle: 45}
attributes: {tonnes: 1000 * density, cu: tonnes * grade / 100}
materials:
  waste: {where: grade < 0.15 or rock == 'OX', to: [dump]}
  ore: {to: [mill, dump], clusters: 8, cluster_on: [grade]}
locations: {mill: {recovery: {cu: 0.88}}, dump: {}}
quantities:
  copper: {value: mill.out.cu, price: 8000}
  feed: {value: mill.tonnes, price: -11, max: 2e7, surplus_cost: 40}
  mined: {value: pit.tonnes, price: -2.2, max: 6e7, surplus_cost: 12}
"""
_COMMANDS = {
    "check, CSV": ["task=check", "study_file=study.yaml"],
    "check, Parquet": ["task=check", "study_file=study.yaml", "++study.mines.pit.blocks=blocks.parquet"],
    "check, one realization": ["task=check", "study_file=study.yaml", "++study.mines.pit.realizations=1"],
    "init, CSV": ["task=init", "blocks=blocks.csv", "study_file=first.yaml"],
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("checkout", type=Path, help="the other checkout; it runs in this environment")
    parser.add_argument("--pairs", type=int, default=5, help="of runs; the median of their ratios counts")


def run(arguments: argparse.Namespace) -> bool:
    checkouts, rows, goals, own = (Path(__file__).parents[2], arguments.checkout), [], [], {}
    with tempfile.TemporaryDirectory() as name:
        _write_model(folder := Path(name))
        for case, words in _COMMANDS.items():
            pairs = []
            for pair in range(arguments.pairs + 1):  # the first fills the caches; which goes first alternates
                seconds = {each: _seconds(each, folder, words) for each in checkouts[:: 1 if pair % 2 else -1]}
                pairs.append([seconds[each] for each in checkouts])
            ours, theirs = np.median(pairs[1:], axis=0)
            ratio = statistics.median(one / other for one, other in pairs[1:])
            rows.append([case, f"{ours:.1f}", f"{theirs:.1f}", f"{ratio:.2f}"])
            goals.append(Goal(f"{case}: time ratio", ratio, _MOST_TIME_RATIO, at_most=True))
            own[case] = ours
    goals.append(Goal("init over check", own["init, CSV"] / own["check, CSV"], _MOST_INIT_OVER_CHECK, at_most=True))
    print_table(["Seconds", "Ours", "Theirs", "Ratio"], rows)
    return print_goals(goals)


def _write_model(folder: Path) -> None:
    """A round orebody under a cover, with no estimate far from it."""
    generator = np.random.default_rng(0)
    x, y, z = 10.0 * np.indices(_CELLS).reshape(3, -1) + 5
    distance = np.sqrt((x - 750) ** 2 + (y - 725) ** 2 + (z - 350) ** 2)
    columns = {"x": x + 512_000, "y": y + 7_301_000, "z": z + 2000, "rock": np.where(z > 560, "OX", "SU")}
    columns["density"] = generator.uniform(2.5, 2.9, len(x)).round(2)
    for number in range(1, _REALIZATIONS + 1):
        grade = (np.exp(-((distance / 220) ** 2)) * generator.lognormal(0, 0.4, len(x))).round(3)
        columns[f"cu_{number}"] = np.where(distance > 850, -99, grade)
    csv.write_csv(pa.table(columns), folder / "blocks.csv")
    pq.write_table(pa.table(columns), folder / "blocks.parquet")
    (folder / "study.yaml").write_text(_STUDY, encoding="utf-8")


def _seconds(checkout: Path, folder: Path, words: list[str]) -> float:
    (folder / "first.yaml").unlink(missing_ok=True)
    environment, started = {**os.environ, "PYTHONPATH": str(checkout.absolute())}, time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "gpuopt", *words], cwd=folder, env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - started

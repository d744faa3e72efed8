"""Ultimate pits against their known values, and against PyMineFlow's time where it is installed."""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from bench.output import Goal, print_goals, print_table
from gpuopt import load_study
from gpuopt.arrays import Bools, Floats
from gpuopt.blocks.grid import Grid
from gpuopt.blocks.precedence import Precedence
from gpuopt.blocks.slopes import slope_precedence
from gpuopt.bound.closure import Closure
from gpuopt.model.problem import build_problem
from gpuopt.study.schema import Slope

_UPIT = {
    "newman1": 26_086_899,
    "zuck_small": 1_422_726_898,
    "kd": 652_195_037,
    "marvin": 1_415_655_436,
    "mclaughlin_limit": 1_495_726_474,
}
# Cells and block size along x, y and z, and each realization's pit value.
_GRIDS = {
    "bauxitemed.dat": ((120, 120, 26), (1, 1, 1), [28_416_592]),
    "mclaughlin.txt.gz": ((140, 296, 68), (25, 25, 20), [1_219_441_599]),
    "bauxite_6_realizations.txt.gz": (
        (60, 60, 13),
        (1, 1, 1),
        [865.27, 12_144.92, 21_253.72, 6_638.98, 485.65, 2_667.52],
    ),
}
_SLOPE = Slope(angle=45, benches=8)


@dataclass(frozen=True)
class Instance:
    """Each solver is timed from the values, and a slope or a list of arcs, to the blocks of the pit."""

    name: str
    values: Floats
    known: float
    last_digit: float
    ours: Callable[[], Bools]
    theirs: Callable[[], Bools]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, help="the folder that holds minelib/ and pits/")


def run(arguments: argparse.Namespace) -> bool:
    rows, goals = [], []
    for each in _instances(arguments.data):
        pit, seconds = _timed(each.ours)
        value, peer = float(each.values[pit].sum()), "not run"
        goals.append(
            Goal(f"{each.name}, error in the last digit", abs(value - each.known) / each.last_digit, 0.5, True)
        )
        if find_spec("pymineflow"):
            _, peer_seconds = _timed(each.theirs)
            peer = f"{peer_seconds:.4f}"
            goals.append(Goal(f"{each.name}, time against PyMineFlow", seconds / peer_seconds, 1.5, at_most=True))
        rows.append([each.name, f"{value:,.2f}", f"{pit.sum():,}", f"{seconds:.4f}", peer])
    print_table(["Instance", "Value", "Blocks", "Seconds", "PyMineFlow"], rows)
    return print_goals(goals)


def _timed(solve: Callable[[], Bools]) -> tuple[Bools, float]:
    """The best of three, of which the first may compile."""
    times = []
    for _ in range(3):
        started = time.perf_counter()
        pit = solve()
        times.append(time.perf_counter() - started)
    return pit, min(times)


def _instances(data: Path) -> Iterator[Instance]:
    for name, known in _UPIT.items():
        deposit = build_problem(load_study(data / "minelib" / name / f"{name}.upit")).deposits[0]
        values, arcs = deposit.amounts[0, 0], deposit.precedence
        yield Instance(name, values, known, 1, partial(_by_arcs, arcs, values), partial(_peer_by_arcs, arcs, values))
    for name, (shape, size, pit_values) in _GRIDS.items():
        grid = Grid(np.arange(np.prod(shape)), np.indices(shape[::-1]).reshape(3, -1).T, size)
        realizations = np.loadtxt(data / "pits" / name).reshape(len(pit_values), -1)
        for number, (values, known_value) in enumerate(zip(realizations, pit_values, strict=True), 1):
            is_one = len(pit_values) == 1
            label = name.split(".")[0] + ("" if is_one else f" {number}")
            solvers = partial(_by_slope, grid, values), partial(_peer_by_slope, grid, values)
            yield Instance(label, values, known_value, 1 if is_one else 0.01, *solvers)


def _by_arcs(precedence: Precedence, values: Floats) -> Bools:
    return np.asarray(Closure(precedence, 1).solve(values[None], smallest=True).period == 0)


def _by_slope(grid: Grid, values: Floats) -> Bools:
    return _by_arcs(slope_precedence(grid, _SLOPE), values)


def _peer_by_arcs(precedence: Precedence, values: Floats) -> Bools:
    import pymineflow

    whole = np.round(values * 100).astype(np.int64)
    return pymineflow.ExplicitPit(len(values), precedence.lower, precedence.upper, whole).solve()[0]


def _peer_by_slope(grid: Grid, values: Floats) -> Bools:
    import pymineflow

    shape, whole = grid.cells[-1, ::-1] + 1, np.round(values * 100).astype(np.int64)
    return pymineflow.Pit(
        *shape, whole, slope_deg=_SLOPE.angle, n_benches=_SLOPE.benches, block_size=grid.size
    ).solve()[0]

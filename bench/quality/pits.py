"""Ultimate pits against their known values, and against PyMineFlow's time where it is installed."""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from bench.harness.output import Goal, print_goals, print_table
from gpuopt import load_study
from gpuopt.blocks.grid import Grid
from gpuopt.blocks.precedence import Precedence
from gpuopt.blocks.slopes import slope_precedence
from gpuopt.bound.closure.max_closure import Closure
from gpuopt.problem.problem import build_problem
from gpuopt.study.schema import Slope
from gpuopt.support.arrays import Bools, Floats, Ints

_UPIT = {
    "newman1": 26_086_899,
    "zuck_small": 1_422_726_898,
    "kd": 652_195_037,
    "marvin": 1_415_655_436,
    "mclaughlin_limit": 1_495_726_474,
}
# Cells and block size along x, y and z, and each realization's pit value.
_GRIDS: dict[str, tuple[tuple[int, ...], tuple[float, float, float], list[float]]] = {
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
    """Each solver is timed from the values, and a slope or a list of arcs, to the blocks of every realization's pit."""

    name: str
    values: Floats  # (realizations, blocks)
    known: list[float]
    ours: Callable[[], Bools]
    theirs: Callable[[], Bools]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, help="the folder that holds minelib/ and pits/")


def run(arguments: argparse.Namespace) -> bool:
    rows, goals = [], []
    for each in _instances(arguments.data):
        pit, seconds = _timed(each.ours)
        values, peer, decimals = (each.values * pit).sum(axis=1), "not run", 2 * bool(each.known[0] % 1)
        wrong = sum(round(value, decimals) != known for value, known in zip(values.tolist(), each.known, strict=True))
        goals.append(Goal(f"{each.name}, wrong pits", wrong, 0, at_most=True))
        if find_spec("pymineflow"):
            _, peer_seconds = _timed(each.theirs)
            peer = f"{peer_seconds:.4f}"
            goals.append(Goal(f"{each.name}, time against PyMineFlow", seconds / peer_seconds, 1.5, at_most=True))
        rows.append([each.name, f"{values.sum():,.2f}", f"{pit.sum():,}", f"{seconds:.4f}", peer])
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
        values, arcs = deposit.amounts[0], deposit.precedence
        yield Instance(name, values, [known], partial(_by_arcs, arcs, values), partial(_peer_by_arcs, arcs, values))
    for name, (shape, size, pit_values) in _GRIDS.items():
        cells = np.indices(shape[::-1]).reshape(3, -1).T
        values = np.loadtxt(data / "pits" / name).reshape(len(pit_values), -1)
        solvers = partial(_by_slope, cells, size, values), partial(_peer_by_slope, shape, size, values)
        yield Instance(name.split(".")[0], values, pit_values, *solvers)


def _by_arcs(precedence: Precedence, values: Floats) -> Bools:
    closure = Closure(precedence, 1)
    return np.array([closure.solve(each[None], smallest=True).period == 0 for each in values])


def _by_slope(cells: Ints, size: tuple[float, float, float], values: Floats) -> Bools:
    return _by_arcs(slope_precedence(Grid(cells, size), _SLOPE), values)


def _peer_by_arcs(precedence: Precedence, values: Floats) -> Bools:
    import pymineflow

    return pymineflow.ExplicitPit(values.shape[1], precedence.lower, precedence.upper, _in_cents(values)[0]).solve()[0]


def _peer_by_slope(shape: tuple[int, ...], size: tuple[float, float, float], values: Floats) -> Bools:
    import pymineflow

    first, *others = _in_cents(values)
    slope = {"pattern": "minsearch", "slope_deg": _SLOPE.angle, "n_benches": _SLOPE.benches, "block_size": size}
    pit = pymineflow.Pit(*shape, first, **slope)
    return np.array([pit.solve()[0], *(pit.solve_with_values(each)[0] for each in others)])


def _in_cents(values: Floats) -> Ints:
    return np.round(values * 100).astype(np.int64)

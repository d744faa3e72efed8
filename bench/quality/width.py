"""The copper case with and without a mining width of three blocks."""

import argparse
from importlib.resources import files
from pathlib import Path

import numpy as np

from bench.harness.output import Goal, print_goals, print_table
from gpuopt import Result, load_study, optimize
from gpuopt.plans.width import width_figures
from gpuopt.problem.problem import Problem, build_problem
from gpuopt.support.arrays import Ints

_WIDTH = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cost", type=float, default=110_000)
    parser.add_argument("--seconds", type=float, default=600, help="for each of the two runs")
    parser.add_argument("--out", type=Path, default=Path("outputs/bench"), help="for the picture")


def run(arguments: argparse.Namespace) -> bool:
    path = str(files("gpuopt.conf") / "study" / "copper.yaml")
    width = {"mining_width": {"blocks": _WIDTH, "cost": arguments.cost}}
    studies = {"No width": load_study(path), f"A width of {_WIDTH} blocks": load_study(path, width)}
    results = {name: optimize(study, time_limit=arguments.seconds) for name, study in studies.items()}
    problem, rows = build_problem(load_study(path, width)), []
    periods = {name: _periods(problem, result) for name, result in results.items()}
    for name, result in results.items():
        figures, cost = width_figures(problem, periods[name]), result.summary["width_cost"]
        money = [f"{amount:,.0f}" for amount in (result.npv, result.penalty - cost, cost)]
        rows.append([name, *money, f"{figures['wide_share']:.1%}", f"{sum(figures['patches_by_period']):,}"])
    print_table(["", "NPV", "Other penalties", "Width cost", "Wide share", "Patches"], rows)
    _plot(problem, periods, arguments.out / "width.png")
    return print_goals([Goal("Share of the tonnes in wide patches", figures["wide_share"], 0.95)])


def _periods(problem: Problem, result: Result) -> Ints:
    """By the problem's blocks, and from 0."""
    return result.schedule["period"].fill_null(problem.periods + 1).to_numpy()[problem.deposits[0].rows] - 1


def _plot(problem: Problem, schedules: dict[str, Ints], path: Path) -> None:
    """The bench two thirds of the way up."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4.2), layout="constrained")
    grid = problem.deposits[0].geometry.grid
    assert grid
    for axes, (name, period) in zip(figure.subplots(1, 2), schedules.items(), strict=True):
        is_mined = period < problem.periods
        periods = np.full(tuple(grid.shape), np.nan)
        periods[tuple(grid.cells[is_mined].T)] = period[is_mined] + 1
        image = axes.imshow(
            periods[2 * len(periods) // 3], "turbo", vmin=1, vmax=25, origin="lower", interpolation="none"
        )
        axes.set(title=name, xticks=[], yticks=[])
    figure.colorbar(image, label="period", extend="max")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)

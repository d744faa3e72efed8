"""The copper case with and without a mining width of three blocks."""

import argparse
from importlib.resources import files
from pathlib import Path

import numpy as np

from bench.output import Goal, print_goals, print_table
from gpuopt import Result, load_study, optimize
from gpuopt.model.width import width_figures

_WIDTH = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cost", type=float, default=110_000)
    parser.add_argument("--seconds", type=float, default=600, help="for each of the two runs")
    parser.add_argument("--out", type=Path, default=Path("outputs/bench"), help="for the picture")


def run(arguments: argparse.Namespace) -> bool:
    path = str(files("gpuopt.conf") / "study" / "copper.yaml")
    width = {"mining_width": {"blocks": _WIDTH, "cost": arguments.cost}}
    results = {
        name: optimize(load_study(path, overrides), time_limit=arguments.seconds)
        for name, overrides in (("No width", None), (f"A width of {_WIDTH} blocks", width))
    }
    problem, rows = list(results.values())[-1]._problem, []
    for name, result in results.items():
        figures, cost = width_figures(problem, result._plan.period), result.summary["width_cost"]
        money = [f"{amount:,.0f}" for amount in (result.npv, result.penalty - cost, cost)]
        rows.append([name, *money, f"{figures['wide_share']:.1%}", f"{sum(figures['patches_by_period']):,}"])
    print_table(["", "NPV", "Other penalties", "Width cost", "Wide share", "Patches"], rows)
    _plot(results, arguments.out / "width.png")
    return print_goals([Goal("Share of the tonnes in wide patches", figures["wide_share"], 0.95)])


def _plot(results: dict[str, Result], path: Path) -> None:
    """The bench two thirds of the way up."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4.2), layout="constrained")
    for axes, (name, result) in zip(figure.subplots(1, 2), results.items(), strict=True):
        deposit, period = result._problem.deposits[0], result._plan.period
        assert deposit.geometry.grid
        grid, is_mined = deposit.geometry.grid, period < result._problem.periods
        periods = np.full(tuple(grid.shape), np.nan)
        periods[tuple(grid.cells[is_mined].T)] = period[is_mined] + 1
        image = axes.imshow(
            periods[2 * len(periods) // 3], "turbo", vmin=1, vmax=25, origin="lower", interpolation="none"
        )
        axes.set(title=name, xticks=[], yticks=[])
    figure.colorbar(image, label="period", extend="max")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)

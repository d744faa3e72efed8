"""The paper's solver from an empty pit against the default, and the runs that show where it stops."""

import argparse
from functools import partial
from pathlib import Path

from bench.harness.checkouts import HERE, experiment
from bench.harness.copper import copper_study
from bench.harness.output import Goal, print_goals, print_table
from bench.harness.runs import Case, Finished, chosen, plot_runs, run_apart
from gpuopt import load_study

_CASES = [
    Case("copper", copper_study, 300),
    Case("copper_small", partial(load_study, HERE / "conf/study/copper.yaml", experiment("copper_small")), 60),
    Case("refractory_gold", partial(load_study, HERE / "examples/refractory_gold/study.yaml"), 60),
]
_OTHERS_SHARE = 0.2  # of the time, for each run but the paper's own


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cases", nargs="+", metavar="NAME", help="all by default")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("outputs/bench"), help="for the plot and the run folders")


def run(arguments: argparse.Namespace) -> bool:
    plotted, columns, goals, seed, out = list[Finished](), {}, [], arguments.seed, arguments.out
    for case in chosen(_CASES, arguments):
        short, schedule = _OTHERS_SHARE * case.seconds, out / f"{case.name}-default-{seed}/schedule.csv"
        runs = {
            "The default": run_apart(case, "default", seed, short, None, out),
            "The default from an empty pit": run_apart(case, "no-relaxation", seed, short, None, None),
            "The paper's": run_apart(case, "paper", seed, case.seconds, None, None),
            "The paper's, literally": run_apart(case, "literal", seed, short, None, None),
        }
        plotted += runs.values()
        runs["The paper's from the default's schedule"] = run_apart(case, "paper", seed, short, None, None, schedule)
        best = runs["The default"].objective or 1
        columns[case.name] = {name: (each.objective or 0, best) for name, each in runs.items()}
        goals.append(Goal(f"{case.name}, of the default's value", (runs["The paper's"].objective or 0) / best, 0.95))
    rows = [
        [name, *(f"{own[name][0] / 1e6:,.0f}M, {own[name][0] / own[name][1]:.1%}" for own in columns.values())]
        for name in next(iter(columns.values()))
    ]
    print_table(["Solver", *columns], rows)
    plot_runs(plotted, out / "paper.png")
    return print_goals(goals)

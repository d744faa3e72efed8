"""Four synthetic pits that must meet a narrow hard blend, against optima that HiGHS has proved."""

import argparse
from pathlib import Path

from bench.harness.output import Goal, print_goals, print_table
from gpuopt import load_study, optimize

_FOLDER = Path(__file__).parents[1] / "cases" / "narrow-blend"
_OPTIMA = {"all_pits": 2_323_358, "few_pits": 1_403_713}
_LEAST_SHARE = 0.99


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--seeds", type=int, nargs="+", default=list(range(10)))


def run(arguments: argparse.Namespace) -> bool:
    rows, goals = [], []
    for name, optimum in _OPTIMA.items():
        study = load_study(_FOLDER / f"{name}.yaml")
        results = (optimize(study, time_limit=arguments.seconds, seed=seed, backend="cpu") for seed in arguments.seeds)
        shares = [each.objective / optimum for each in results]
        rows.append([name, f"{optimum:,}", f"{min(shares):.2%}", f"{max(shares):.2%}"])
        goals.append(Goal(f"{name}, of its optimum on the worst seed", min(shares), _LEAST_SHARE))
    print_table(["Study", "Optimum", "Worst seed", "Best seed"], rows)
    return print_goals(goals)

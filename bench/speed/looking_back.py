"""The copper case's moves a second and its memory, with tax and a limit on the yearly step, and without."""

import argparse
import statistics
from typing import Any

import gpuopt
from bench.harness.checkouts import HERE, experiment
from bench.harness.output import Goal, apart, peak_gigabytes, print_goals, print_table

_LEAST_SPEED, _MOST_MEMORY = 0.7, 1.03


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seconds", type=float, default=60, help="of each search")
    parser.add_argument("--pairs", type=int, default=2, help="of searches; the median of their ratios counts")


def run(arguments: argparse.Namespace) -> bool:
    mine = experiment("copper_mine")
    cases = {"plain": {}, "tax and one previous": {key: mine[key] for key in ("tax", "quantities")}}
    rows, ratios = [], []
    for each in cases.values():  # fills the caches of the deposit and the kernels
        apart(_search, each, 1, 0)
    for seed in range(arguments.pairs):
        found = {name: apart(_search, each, arguments.seconds, seed) for name, each in cases.items()}
        rows += [
            [name, str(seed), f"{rate:,.0f}", f"{gap:.2%}", f"{size:.2f}"] for name, (rate, size, gap) in found.items()
        ]
        plain, ours = found.values()
        ratios.append((ours[0] / plain[0], ours[1] / plain[1]))
    print_table(["Copper", "Seed", "Moves a second", "Gap", "GB"], rows)
    speed, memory = map(statistics.median, zip(*ratios, strict=True))
    return print_goals(
        [Goal("Moves a second", speed, _LEAST_SPEED), Goal("Memory", memory, _MOST_MEMORY, at_most=True)]
    )


def _search(overrides: dict[str, Any], seconds: float, seed: int) -> tuple[float, float, float]:
    """The moves a second of the whole search, the peak memory and the gap."""
    study = gpuopt.load_study(HERE / "conf/study/copper.yaml", overrides | {"mines": {"pit": {"held_out": 0}}})
    summary = gpuopt.optimize(study, time_limit=seconds, seed=seed, backend="cpu").summary
    return summary["moves"] / summary["seconds"], peak_gigabytes(), summary["gap"] or 1

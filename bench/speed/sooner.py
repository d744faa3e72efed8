"""This checkout against another one at a time limit: the mean value of their plans over some seeds, and their
memory."""

import argparse
import statistics
import sys
from pathlib import Path
from typing import Any

from bench.harness.checkouts import HERE, as_first_released, experiment, worker
from bench.harness.output import Goal, print_goals, print_table

_LEAST_VALUE, _MOST_MEMORY = 0.998, 1.02  # of the other's; the peak differs by a percent or two between runs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("checkout", type=Path, help="the other checkout; it runs in this environment")
    parser.add_argument("--cases", nargs="+", choices=_cases(), default=["copper"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2, 3, 4])
    parser.add_argument("--seconds", type=float, default=60, help="that the other checkout gets")
    parser.add_argument("--share", type=float, default=1 / 3, help="of that time, which this one gets")


def run(arguments: argparse.Namespace) -> bool:
    limits, rows, goals = (arguments.share * arguments.seconds, arguments.seconds), [], []
    for name in arguments.cases:
        study = _cases()[name]
        found: tuple[list[dict[str, Any]], ...] = [], []
        for checkout in (HERE, arguments.checkout):
            with worker(checkout) as search:  # fills the caches, in a process whose memory does not count
                search({"study": study, "settings": {"iterations": 20_000, "backend": "cpu"}})
        for seed in arguments.seeds:
            rows.append([name, str(seed)])
            for checkout, seconds, own in zip((HERE, arguments.checkout), limits, found, strict=True):
                settings = {"time_limit": seconds, "seed": seed, "backend": "cpu"}
                with worker(checkout) as search:  # a new process, so that its peak is this run's alone
                    own.append(last := search({"study": study, "settings": settings}))
                rows[-1] += [f"{last['objective']:,.0f}", f"{last['gap']:.2%}", f"{last['busy_cores']:.2f}"]
                rows[-1].append(f"{last['peak_bytes'] / 1e6:,.0f}")
            print(" ".join(rows[-1]), file=sys.stderr, flush=True)
        value, their_value = (statistics.fmean(each["objective"] for each in own) for own in found)
        memory, their_memory = (statistics.fmean(each["peak_bytes"] for each in own) for own in found)
        goals.append(Goal(f"{name}, mean objective over theirs", value / their_value, _LEAST_VALUE))
        goals.append(Goal(f"{name}, peak memory over theirs", memory / their_memory, _MOST_MEMORY, at_most=True))
    names = f"Ours in {limits[0]:g} s", f"Theirs in {limits[1]:g} s"
    print_table(["Case", "Seed", *(column for each in names for column in (each, "Gap", "Busy cores", "MB"))], rows)
    return print_goals(goals)


def _cases() -> dict[str, list[Any]]:
    """Each study's path and its overrides."""
    copper = str(HERE / "conf/study/copper.yaml")
    return {
        "copper": [copper, {"mines": {"pit": {"held_out": 0}}}],
        "copper_small": [copper, experiment("copper_small")],
        "copper_mine_small": [copper, as_first_released(experiment("copper_small", "copper_mine_small"))],
        "refractory_gold": [str(HERE / "examples/refractory_gold/study.yaml"), None],
    }

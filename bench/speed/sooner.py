"""Copper on five seeds: this checkout in a third of the time that another one gets."""

import argparse
import statistics
import sys
from pathlib import Path

from bench.harness.checkouts import HERE, worker
from bench.harness.output import Goal, print_goals, print_table

_STUDY = [str(HERE / "conf/study/copper.yaml"), {"mines": {"pit": {"held_out": 0}}}]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("checkout", type=Path, help="the other checkout; it runs in this environment")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2, 3, 4])
    parser.add_argument("--seconds", type=float, default=60, help="that the other checkout gets")


def run(arguments: argparse.Namespace) -> bool:
    limits, rows = (arguments.seconds / 3, arguments.seconds), []
    objectives: tuple[list[float], list[float]] = [], []
    with worker(HERE) as ours, worker(arguments.checkout) as theirs:
        for search in (ours, theirs):
            search({"study": _STUDY, "settings": {"time_limit": 0.1, "backend": "cpu"}})  # fills the caches
        for seed in arguments.seeds:
            rows.append([str(seed)])
            for search, seconds, own in zip((ours, theirs), limits, objectives, strict=True):
                found = search({"study": _STUDY, "settings": {"time_limit": seconds, "seed": seed, "backend": "cpu"}})
                own.append(found["objective"])
                rows[-1] += [f"{found['objective']:,.0f}", f"{found['gap']:.2%}", f"{found['busy_cores']:.2f}"]
            print(" ".join(rows[-1]), file=sys.stderr, flush=True)
    names = f"Ours in {limits[0]:g} s", f"Theirs in {limits[1]:g} s"
    print_table(["Seed", *(column for name in names for column in (name, "Gap", "Busy cores"))], rows)
    return print_goals(
        [Goal("Our worst seed, against their median", min(objectives[0]), statistics.median(objectives[1]))]
    )

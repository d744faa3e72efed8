"""A sweep of copper's price as one batch, against another checkout's sweep of it with more time."""

import argparse
from pathlib import Path

import numpy as np

from bench.harness.checkouts import HERE
from bench.harness.commands import price_sweep, timed_command
from bench.harness.output import Goal, print_goals, print_table

_PRICES = np.linspace(2.3, 3.4, 12).tolist()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("checkout", type=Path, help="the other checkout; it runs in this environment")
    parser.add_argument("--seconds", type=float, default=20, help="the other checkout's time limit")
    parser.add_argument("--limits", type=float, nargs="+", default=[6], help="the batch's; the first has the targets")
    parser.add_argument("--seed", type=int, default=0)


def run(arguments: argparse.Namespace) -> bool:
    sweep = [*price_sweep(_PRICES), "backend=cpu", f"seed={arguments.seed}"]
    for checkout in (HERE, arguments.checkout):  # fills the caches
        timed_command(["+experiment=copper", "backend=cpu", "time_limit=1"], checkout)
    theirs = timed_command([*sweep, f"time_limit={arguments.seconds:g}"], arguments.checkout)
    batches = [timed_command([*sweep, "+launcher=batch", f"time_limit={each:g}"]) for each in arguments.limits]
    values, gaps = (
        np.array([[each[key] for each in run.summaries] for run in (theirs, *batches)]) for key in ("objective", "gap")
    )
    names = [f"Theirs, {arguments.seconds:g} s each", *(f"A batch, {each:g} s each" for each in arguments.limits)]
    print_table(
        ["Price", *names],
        [
            [f"{price:.1f}", *(f"{value / 1e6:,.1f}M, gap {gap:.1%}" for value, gap in zip(*own, strict=True))]
            for price, *own in zip(_PRICES, values.T, gaps.T, strict=True)
        ],
    )
    kept = values / values[0]
    print_table(
        ["", "Seconds in all", "GB", "Of their value, least", "Mean", "Mean gap"],
        [
            [
                name,
                f"{run.seconds:.0f}",
                f"{run.gigabytes:.1f}",
                *(f"{x:.2%}" for x in (own.min(), own.mean(), gap.mean())),
            ]
            for name, run, own, gap in zip(names, (theirs, *batches), kept, gaps, strict=True)
        ],
    )
    return print_goals(
        [
            Goal("Wall time over theirs", batches[0].seconds / theirs.seconds, 1 / 3, at_most=True),
            Goal("Peak memory, GB", batches[0].gigabytes, 4, at_most=True),
            Goal("The least share of their value", kept[1].min(), 0.998),
        ]
    )

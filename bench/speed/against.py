"""This checkout against another one: whether a seed gives the same plan, and how long a search takes."""

import argparse
import statistics
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.harness.checkouts import HERE, Search, as_first_released, experiment, worker
from bench.harness.output import Goal, print_goals, print_table

_MOST_TIME_RATIO = 1.03
_TIMED_SHARE = 0.05  # of a case's moves; a shared machine's speed drifts, so many short runs time it best
_PAPER_RESTARTS = 4  # in a run, which brings restarts and added scenarios into a short one


@dataclass(frozen=True)
class _Case:
    path: Path
    moves: dict[str, int]  # by solver
    overrides: dict[str, Any] | None = None

    def request(self, solver: str, share: float, seed: int, threads: int, wants_digest: bool) -> dict[str, Any]:
        moves = round(share * self.moves[solver])
        restarts = {"restart_every": moves // _PAPER_RESTARTS} if solver == "paper" else {}
        settings = {"iterations": moves, "seed": seed, "threads": threads, "backend": "cpu"}
        settings["solver"] = {"name": solver, **restarts}
        return {"study": [str(self.path), self.overrides], "settings": settings, "wants_digest": wants_digest}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("checkout", type=Path, help="the other checkout; it runs in this environment")
    parser.add_argument("data", type=Path, nargs="?", help="the folder that holds babbitt/ and minelib/")
    parser.add_argument("--seeds", type=int, nargs="*", default=[0], help="on which the plans are compared")
    parser.add_argument("--pairs", type=int, default=20, help="of short runs; the median of their ratios counts")
    parser.add_argument("--cases", nargs="+", metavar="NAME", help="all by default")
    parser.add_argument("--threads", type=int, default=2)


def run(arguments: argparse.Namespace) -> bool:
    rows, goals = [], []
    with worker(HERE) as ours, worker(arguments.checkout) as theirs:
        for name, case in _cases(arguments.data).items():
            for solver in case.moves if name in (arguments.cases or [name]) else ():
                whole = [case.request(solver, 1, seed, arguments.threads, True) for seed in arguments.seeds]
                differing = sum(ours(each)["digest"] != theirs(each)["digest"] for each in whole)
                short = case.request(solver, _TIMED_SHARE, 0, arguments.threads, False)
                low, ratio, high = statistics.quantiles(_time_ratios(ours, theirs, short, arguments.pairs))
                rows.append([name, solver, f"{differing} of {len(whole)}", f"{ratio:.3f}", f"{low:.3f} to {high:.3f}"])
                print(" ".join(rows[-1]), file=sys.stderr, flush=True)
                goals += [Goal(f"{name}, {solver}: plans that differ", differing, 0, at_most=True)] * bool(whole)
                goals.append(Goal(f"{name}, {solver}: time ratio", ratio, _MOST_TIME_RATIO, at_most=True))
    print_table(["Case", "Solver", "Plans that differ", "Time, ours over theirs", "Middle half of the pairs"], rows)
    return print_goals(goals)


def _cases(data: Path | None) -> dict[str, _Case]:
    """On copper_small and flow-1 the default solver gets enough moves to reach its reheating."""
    copper, small = HERE / "conf/study/copper.yaml", experiment("copper_small")
    mine = as_first_released(experiment("copper_small", "copper_mine_small"))
    cases = {
        "copper_small": _Case(copper, {"default": 50_000_000, "paper": 60_000}, small),
        "copper_mine_small": _Case(copper, {"default": 100_000}, mine),
        "refractory_gold": _Case(HERE / "examples/refractory_gold/study.yaml", {"default": 3_000_000}),
        "flow-1": _Case(HERE / "tests/data/conformance/flow-1/study.yaml", {"default": 5_000_000, "paper": 200_000}),
    }
    if data:
        cases["babbitt"] = _Case(data / "babbitt/study.yaml", {"default": 10_000_000, "paper": 40_000})
        cases["kd"] = _Case(data / "minelib/kd/kd.cpit", {"default": 20_000_000, "paper": 200_000})
    return cases


def _time_ratios(ours: Search, theirs: Search, request: dict[str, Any], pairs: int) -> list[float]:
    """Which goes first alternates. A first pair fills the caches, and does not count."""
    ratios = []
    for pair in range(pairs + 1):
        seconds = {search: search(request)["seconds"] for search in ((ours, theirs) if pair % 2 else (theirs, ours))}
        ratios.append(seconds[ours] / seconds[theirs])
    return ratios[1:]

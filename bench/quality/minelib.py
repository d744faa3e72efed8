"""MineLib's CPIT and PCPSP instances against their published values."""

import argparse
import gzip
import multiprocessing
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from bench.harness.output import Goal, print_goals, print_table
from bench.harness.runs import Case, Finished, add_run_arguments, chosen, print_runs, run_solvers
from bench.quality.cpit_bound import cpit_upper_bound
from gpuopt import load_study

# The LP value, then for CPIT the best value whose schedule is attested, and for PCPSP that of MineLib's own solution.
PUBLISHED = {
    "newman1.cpit": (24_486_184, 24_176_865),
    "zuck_small.cpit": (854_182_396, 847_058_000),
    "kd.cpit": (409_498_555, 409_124_000),
    "marvin.cpit": (863_916_131, 856_383_000),
    "mclaughlin_limit.cpit": (1_078_979_501, 1_078_669_389),
    "newman1.pcpsp": (24_486_549, 23_658_230),
    "zuck_small.pcpsp": (905_878_172, 872_372_967),
    "kd.pcpsp": (410_891_003, 406_871_207),
    "marvin.pcpsp": (911_704_665, 885_968_070),
}
# Higher values that the literature quotes, with no schedule that we have seen.
QUOTED = {"zuck_small.cpit": 848_112_016, "marvin.cpit": 858_409_310}
_UPPER_BOUND_SECONDS = 120
_RECORDS = Path(__file__).parents[1] / "records"
_LAST_DIGIT = 1000  # some attested values have six digits


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, help="the folder that holds minelib/")
    parser.add_argument("--stop-at-target", action="store_true", help="end a run at the gap that its target implies")
    parser.add_argument("--ceilings", action="store_true", help="only prove ceilings on the quoted values")
    add_run_arguments(parser, ["oreblocks"])


def run(arguments: argparse.Namespace) -> bool:
    paths = {name: arguments.data / "minelib" / name.split(".")[0] / name for name in PUBLISHED}
    if arguments.ceilings:
        seconds = _UPPER_BOUND_SECONDS * arguments.time_factor
        ceilings = {name: cpit_upper_bound(load_study(paths[name]), seconds) for name in QUOTED}
        figures = {name: (PUBLISHED[name][1], each, _target(name), QUOTED[name]) for name, each in ceilings.items()}
        rows = [[name, *(f"{each:,.0f}" for each in own)] for name, own in figures.items()]
        print_table(["Instance", "Best attested", "Proved ceiling", "Target", "Quoted"], rows)
        return all(each >= PUBLISHED[name][1] for name, each in ceilings.items())
    cases = [
        Case(name, partial(load_study, paths[name]), 300 if name.startswith("mclaughlin") else 120, _target(name))
        for name in PUBLISHED
    ]
    runs, goals = [], []
    for case in chosen(cases, arguments):
        (relaxed, best), is_cpit = PUBLISHED[case.name], case.name.endswith("cpit")
        own = run_solvers(case, arguments, 1 - _target(case.name) / relaxed if arguments.stop_at_target else None)
        if is_cpit and "oreblocks" in arguments.solvers and find_spec("oreblocks"):
            own.append(_run_oreblocks(case, paths[case.name], case.seconds * arguments.time_factor))
        runs += own
        if ours := [each for each in own if each.solver == "default"]:
            worst, bound = min(each.objective or 0 for each in ours), max(each.bound or float("inf") for each in ours)
            goals.append(Goal(f"{case.name}, worst seed", worst, _target(case.name)))
            goals.append(
                Goal(f"{case.name}, bound above the LP value, %", 100 * (bound / relaxed - 1), 0.05, at_most=True)
            )
            if is_cpit:
                _keep_record(max(ours, key=lambda each: each.objective or 0), best)
    print_runs(runs, arguments.out / "minelib.png")
    return print_goals(goals)


def _target(name: str) -> float:
    relaxed, best = PUBLISHED[name]
    return 0.999 * QUOTED.get(name, best) if name.endswith("cpit") else max(0.985 * relaxed, best + 1)


def _keep_record(run: Finished, best: float) -> None:
    if run.objective and run.objective > best + _LAST_DIGIT:
        _RECORDS.mkdir(exist_ok=True)
        (path := _RECORDS / f"{run.case}-{run.objective:.0f}.sol.gz").write_bytes(gzip.compress(run.solution.encode()))
        print(f"A record: {path}")


def _run_oreblocks(case: Case, path: Path, seconds: float) -> Finished:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            objective, bound, taken = pool.apply_async(_oreblocks, [path]).get(seconds)
        except multiprocessing.TimeoutError:
            return Finished(case.name, "oreblocks", 0, seconds=seconds)
    to_target = taken if objective >= _target(case.name) else None
    return Finished(
        case.name, "oreblocks", 0, objective, bound, 1 - objective / bound, [(taken, objective)], to_target, taken
    )


def _oreblocks(path: Path) -> tuple[float, float, float]:
    import oreblocks

    instance = oreblocks.read_cpit(path)
    precedence = oreblocks.read_prec(path.with_suffix(".prec"), instance.n_blocks)
    started = time.perf_counter()
    result, _ = oreblocks.solve_cpit(instance, precedence)
    return result.npv, result.bound, time.perf_counter() - started

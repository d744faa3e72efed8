"""The operating rule against the fitted plan on held-out realizations, and its kernel against HiGHS."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

import gpuopt
from bench.harness.output import Goal, apart, print_goals, print_table, seconds_per_call
from bench.harness.runs import Case, chosen, run_apart
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.blocks.synthetic import LAYOUTS, write_porphyry
from gpuopt.loading.study import holding_out, varied
from gpuopt.plans.rule_reference import ReferenceOperator
from gpuopt.problem.problem import build_problem
from gpuopt.report.stored import Outcomes, StoredRun
from gpuopt.search.held_out import with_joined_clusters
from gpuopt.search.recourse.choice import engine_for
from gpuopt.search.recourse.operating_rule.kernels import Operator
from gpuopt.search.recourse.operating_rule.learning import RuleRecourse
from gpuopt.search.recourse.operating_rule.operated import operated
from gpuopt.search.run.budget import Budget
from gpuopt.search.run.run import Run
from gpuopt.search.run.scales import Scales
from gpuopt.search.run.swarm import SwarmSettings
from gpuopt.storage.read_operable import read_operable
from gpuopt.storage.read_plan import read_plan
from gpuopt.support.cache import cached

_NEW_SCENARIOS = 100
_EARLY_YEARS, _OVERFED = 10, 1.005


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("studies", type=Path, nargs="*", help="study files besides copper; a third is held out")
    parser.add_argument("--cases", nargs="+", metavar="NAME", help="copper, or a study's folder; all by default")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="the fitted plan gets the first")
    parser.add_argument("--seconds", type=float, default=300, help="for copper")
    parser.add_argument("--other-seconds", type=float, default=60)
    parser.add_argument("--out", type=Path, default=Path("outputs/bench"), help="for the run folders")


def run(arguments: argparse.Namespace) -> bool:
    copper = Path(str(files("gpuopt.conf") / "study" / "copper.yaml"))
    cases = [Case("copper", partial(gpuopt.load_study, copper), arguments.seconds)]
    cases += [
        Case(path.absolute().parent.name, partial(_tested, path), arguments.other_seconds) for path in arguments.studies
    ]
    rows, goals = [], []
    for case in chosen(cases, arguments):
        fitted, gigabytes = _planned(case, "fitted", arguments.seeds[0], arguments.out)
        rows.append([case.name, "fitted", str(arguments.seeds[0]), *_cells(fitted), f"{gigabytes:.1f}"])
        handed = (f"{each:,.0f}" for each in apart(_handed_to_the_rule, fitted.folder))
        rows.append([case.name, "its schedule under a rule", "", *handed, "", "", "", ""])
        ruled = [_planned(case, "rule", seed, arguments.out) for seed in arguments.seeds]
        rows += [
            [case.name, "rule", str(s), *_cells(r), f"{gb:.1f}"]
            for s, (r, gb) in zip(arguments.seeds, ruled, strict=True)
        ]
        worst = min(each.tested.figures["objective"] for each, _ in ruled)
        goals.append(Goal(f"{case.name}, held out, against the fitted plan", worst, fitted.tested.figures["objective"]))
        if case.name == "copper":
            goals += [
                Goal("copper, objective", min(each.summary["objective"] for each, _ in ruled), 6.6e9),
                Goal("copper, held out", worst, 6.64e9),
                Goal("copper, mill overfed", max(_overfed(each.tested)[0] for each, _ in ruled), 0.01, at_most=True),
                Goal("copper, GB", max(gigabytes for _, gigabytes in ruled), 4, at_most=True),
                *apart(_kernel_goals, ruled[0][0].folder),
            ]
    print_table(["Case", "Recourse", "Seed", "Objective", "Held out", "Gap", "Mill overfed", "At worst by", "GB"], rows)
    return print_goals(goals)


def _tested(path: Path) -> gpuopt.Study:
    study = gpuopt.load_study(path)
    return holding_out(study, min(mine.realizations for mine in study.spec.mines.values()) // 3)


def _with_operation(study: Callable[[], gpuopt.Study], operation: str) -> gpuopt.Study:
    return varied(study(), {"operation": operation})


def _planned(case: Case, operation: str, seed: int, out: Path) -> tuple[StoredRun, float]:
    """The run, and its gigabytes."""
    own = replace(case, name=f"{case.name}-{operation}", study=partial(_with_operation, case.study, operation))
    finished = run_apart(own, "default", seed, case.seconds, None, out)
    return StoredRun(out / f"{own.name}-default-{seed}"), finished.gigabytes


def _overfed(outcomes: Outcomes) -> tuple[float, float]:
    """The share of the early scenario-years in which the mill is over its limit, and the most that it is over by."""
    load = (
        outcomes.quantities["mill_time"]["value"][:_EARLY_YEARS]
        / outcomes.quantities["mill_time"]["max"][:_EARLY_YEARS]
    )
    return float((load >= _OVERFED).mean()), max(float(load.max()) - 1, 0)


def _cells(stored: StoredRun) -> list[str]:
    gap, mill = stored.summary["gap"], _overfed(stored.tested) if "mill_time" in stored.tested.quantities else None
    values = (f"{each.figures['objective']:,.0f}" for each in stored.sets)
    return [*values, "" if gap is None else f"{gap:.2%}", *([f"{each:.1%}" for each in mill] if mill else ["", ""])]


def _handed_to_the_rule(folder: Path) -> list[float]:
    """The objectives, own and held out, of a fitted run's schedule and purchases under a rule learned for them."""
    problem, device, swarm = (
        build_problem(gpuopt.load_study(folder / "study.yaml", {"operation": "rule"})),
        Cpu(),
        SwarmSettings(),
    )
    plan, operation = read_plan(problem, folder), RuleRecourse()
    engine = engine_for(problem, plan.clusterings, device, "float64", Capacity(particles=swarm.particles))
    engine.slots.load(plan)
    search = Run[Any](engine, Scales(engine), Budget())
    search.moves = 10**9  # as after a long search, which gets the whole of the last fit
    search.end_step(engine.scorer.score())
    operation.finish(search, swarm)
    plan = replace(plan, rule=engine.slots.plan(engine.slots.best).rule)
    sets = filter(None, (problem, problem.held_out))
    return [operated(each, with_joined_clusters(plan, each), Operator(each, device))[1].objective for each in sets]


def _kernel_goals(folder: Path) -> list[Goal]:
    """On realizations of the copper deposit beyond those that it ships with."""
    shipped = LAYOUTS["porphyry"]
    layout = replace(shipped, realizations=shipped.realizations + _NEW_SCENARIOS)
    blocks = cached(f"deposits/bench-{layout.blocks}-{layout.realizations}.parquet", partial(write_porphyry, layout))
    # Holding the shipped ones out leaves the new ones.
    mine = {"synthetic": None, "blocks": str(blocks), "realizations": _NEW_SCENARIOS}
    study = gpuopt.load_study(
        folder / "study.yaml", {"mines": {"pit": mine | {"held_out": list(range(1, shipped.realizations + 1))}}}
    )
    seconds = float(np.median([gpuopt.operate(study, folder, backend="cpu").summary["seconds"] for _ in range(3)]))
    problem = build_problem(study)
    plan = with_joined_clusters(read_operable(problem, folder), problem)
    kernel, highs = Operator(problem, Cpu(threads=1)), ReferenceOperator(problem)
    found, wanted = (operated(problem, plan, each)[1] for each in (kernel, highs))
    launch = seconds_per_call(kernel.run)
    print(
        f"\n{highs.programmes:,} programmes on one core: HiGHS {highs.solver_seconds:.3g} s, the kernel {launch:.3g} s"
    )
    print(f"The objective on {_NEW_SCENARIOS} new scenarios is {found.objective:,.0f}")
    difference = float(np.abs(found.objectives / wanted.objectives - 1).max())
    return [
        Goal(f"seconds to operate {_NEW_SCENARIOS} new scenarios", seconds, 1, at_most=True),
        Goal("a scenario's value against HiGHS's, at worst", difference, 5e-4, at_most=True),
        Goal("times as fast as HiGHS", highs.solver_seconds / launch, 100),
    ]

"""A run's schedule, purchases, rule and cluster centres, for a study with other realizations of the same blocks."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.loading.study import Study, stored_study
from gpuopt.plans.plan import NO_ROUTE, Plan
from gpuopt.plans.policy import completed
from gpuopt.problem.problem import Problem
from gpuopt.storage.read_plan import read_shared_decisions, require_constraints_kept
from gpuopt.storage.tables.clusters import read_centres
from gpuopt.storage.tables.columns import first_rows
from gpuopt.storage.tables.operating_rule import RULE
from gpuopt.storage.tables.schedule import SCHEDULE, ScheduleFile
from gpuopt.study.haulage import default_features
from gpuopt.study.schema import Spec
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import warn


def check_operable(study: Study, folder: Path) -> None:
    """Refuse a folder that holds no rule, or one that was made for other materials or locations."""
    if not (folder / "study.yaml").is_file():
        raise GpuoptError(f"{folder}: it has no study.yaml. Give the folder of a finished run.")
    if not (folder / RULE).exists():
        raise GpuoptError(
            f"{folder}: it has no {RULE} to operate by. Make a plan that has one, with 'operation: rule' in its study "
            f"and start={folder}."
        )
    planned, now = stored_study(folder).spec, _layout(study.spec)
    for key, value in _layout(planned).items():  # each list of names comes before the keys under those names
        if _differ(now[key], value):
            raise GpuoptError(
                f"{study.source}: {key} is {json.dumps(now[key])}, but the plan in {folder} was made with "
                f"{json.dumps(value)}. A plan is operated on new realizations alone: put this back, or optimize again."
            )
    for name, formula in planned.attributes.items():
        if name in study.spec.attributes and _differ(formula.written, study.spec.attributes[name].written):
            fault = "is not written as in the plan's own study. The rule's prices hold only if its unit is the same"
            warn(f"{study.source}: attributes.{name} {fault}")


def read_operable(problem: Problem, folder: Path) -> Plan:
    """The plan with its centres. Its blocks have yet to join them."""
    file = ScheduleFile(folder / SCHEDULE)
    listed = np.bincount(file.mines(problem.spec), minlength=len(problem.deposits))
    for name, then, now in zip(problem.spec.mines, listed, np.diff(first_rows(problem)), strict=True):
        if then != now:
            raise GpuoptError(
                f"{problem.study.source}: mines.{name} has {now:,} blocks, and {file.table.path} lists {then:,}. "
                "Use the blocks that the plan was made for, in the same order."
            )
    if any(deposit.features for deposit in problem.deposits) and not (folder / "centres.csv").exists():
        raise GpuoptError(f"{folder}: it has no centres.csv, by which new blocks join its clusters. Restore the file.")
    plan, centres = read_shared_decisions(problem, folder), read_centres(problem, folder / "centres.csv")
    require_constraints_kept(problem, plan, folder)
    clusterings = [replace(each, centres=own) for each, own in zip(plan.clusterings, centres, strict=True)]
    return completed(problem, replace(plan, clusterings=clusterings), plan.policy != NO_ROUTE)


def _layout(spec: Spec) -> dict[str, Any]:
    """What a rule and its clusters take for granted, by key. The order of materials decides a block's."""
    layout: dict[str, Any] = {"periods": spec.periods, "the list of materials": list(spec.materials)}
    layout |= {f"the list of {key}": sorted(getattr(spec, key)) for key in ("mines", "locations")}
    for name, mine in spec.mines.items():
        layout |= {f"mines.{name}.{key}": getattr(mine, key) for key in ("block_size", "reblock")}
    for name, material in spec.materials.items():
        features = [each.written for each in material.cluster_on or ()] or default_features(spec)
        keys: dict[str, Any] = {
            "to": sorted(material.to),
            "clusters": material.clusters,
            "where": material.where and material.where.written,
        }
        keys["cluster_on"] = features if material.cluster_count > 1 else None
        layout |= {f"materials.{name}.{key}": value for key, value in keys.items()}
    for name, location in spec.locations.items():
        layout |= {f"locations.{name}.to": sorted(location.to), f"locations.{name}.stockpile": location.stockpile}
    return layout


def _differ(one: Any, other: Any) -> bool:
    """Spaces in an expression make no difference."""
    return "".join(str(one).split()) != "".join(str(other).split())

"""The schedule that a study's `departure` names, on the study's own blocks and periods."""

from dataclasses import replace

import numpy as np

from gpuopt.problem.departure import Departure
from gpuopt.problem.problem import Problem
from gpuopt.storage.matching import matched_schedule
from gpuopt.storage.tables.schedule import SCHEDULE
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import warn


def with_departure(problem: Problem) -> Problem:
    """The problem with its price on departure, if the study has one."""
    if not (given := problem.spec.departure):
        return problem
    path, calendar = problem.study.path(given.plan), problem.calendar
    if not (path / SCHEDULE if path.is_dir() else path).is_file():
        raise GpuoptError(
            f"{problem.study.source}: departure.plan: {path} is neither a run's folder nor a {SCHEDULE}. Check the "
            "path; those in a study are relative to the study file."
        )
    price = np.append((calendar.values(given.cost) * calendar.risk_discount)[1:], 0)
    schedule = matched_schedule(problem, path)
    if len(odd := np.flatnonzero((price[:-1] > 0) & ~schedule.is_shared)):
        raise GpuoptError(
            f"{problem.study.source}: departure: period {odd[0] + 1} is no period of the plan in {path}, whose "
            "calendar differs. Give that period no cost, or use the plan's 'period_length'."
        )
    if (schedule.period == problem.periods).all():
        warn(
            f"departure.plan: {path} mines none of this study's blocks, so all that is mined departs from it. Check it."
        )
    departure = Departure(schedule.period, np.abs(problem.tonnage), price)
    held_out = problem.held_out and replace(problem.held_out, departure=departure)
    return replace(problem, departure=departure, held_out=held_out)

"""The tasks that make several plans and judge them on the same held-out realizations.

Each plan goes to its own run folder as soon as it is made, so only one is in memory at a time, and none is lost.
"""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, Unpack

from gpuopt.api.result import Result
from gpuopt.api.series import Series
from gpuopt.api.settings import SCENARIO_STEP, SearchArguments, checked
from gpuopt.loading.study import Study, holding_out, varied
from gpuopt.problem.scenarios import count_scenarios
from gpuopt.report.comparison import DESIGNS, comparison_figures
from gpuopt.report.scenario_curve import curve_figures, step_folder
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import collecting

_log = logging.getLogger(__name__)


@collecting()
def compare(
    study: Study,
    out: str | Path,
    *,
    hold_out: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    on_plan: Callable[[Result, Path], None] | None = None,
    **search: Unpack[SearchArguments],
) -> dict[str, Any]:
    """Plan on one estimated model and on the realizations, and value both plans on held-out realizations.

    Writes both run folders and a report into `out`, and returns its summary. Other arguments go to `optimize`.
    """
    series = Series("compare", Path(out), resume, overwrite, on_plan, search)
    series.check_folder()
    study = _with_held_out(series.task, study, checked(hold_out=hold_out).hold_out)
    studies = {series.folder / design: varied(study, {"design": design}) for design in DESIGNS}
    return _plan_and_report(series, studies, lambda: comparison_figures(series.folder))


@collecting()
def scenario_curve(
    study: Study,
    out: str | Path,
    *,
    scenario_step: int = SCENARIO_STEP,
    hold_out: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    on_plan: Callable[[Result, Path], None] | None = None,
    **search: Unpack[SearchArguments],
) -> dict[str, Any]:
    """Plan on one scenario and then on ever more, and value every plan on held-out realizations.

    Writes the run folders and a report into `out`, and returns its summary. Other arguments go to `optimize`.
    """
    settings = checked(scenario_step=scenario_step, hold_out=hold_out)
    series = Series("scenarios", Path(out), resume, overwrite, on_plan, search)
    series.check_folder()
    study = varied(_with_held_out(series.task, study, settings.hold_out), {"design": "stochastic"})
    step, most = settings.scenario_step, count_scenarios(study.spec)
    counts = sorted({1, *range(step, most, step), most})
    studies = {step_folder(series.folder, count): varied(study, {"scenarios": {"sample": count}}) for count in counts}
    return _plan_and_report(series, studies, lambda: curve_figures(series.folder, counts))


def _with_held_out(task: str, study: Study, count: int | None) -> Study:
    """With so many realizations held out; with None, those that the study holds out, or else the last third."""
    study = study if count is None else holding_out(study, count)
    mines = study.spec.mines.values()
    if any(mine.held_out for mine in mines):
        return study
    fewest = min((mine.realizations for mine in mines if mine.realizations > 1), default=0)
    if not fewest or count == 0:
        cure = "Drop hold_out=0." if fewest else "Give a mine several."
        raise GpuoptError(f"{study.source}: task={task} needs realizations to hold out. {cure}")
    third = max(fewest // 3, 1)
    _log.info("Holding out the last %d realizations. hold_out=N chooses how many", third)
    return holding_out(study, third)


def _plan_and_report(
    series: Series, studies: dict[Path, Study], figures: Callable[[], dict[str, Any]]
) -> dict[str, Any]:
    """Plan each study into its folder, then write the `figures` of them all. A stop leaves the rest undone."""
    series.check_folders(studies)
    for folder, study in studies.items():
        series.keep(result := series.plan(study, folder), folder)
        if not (summary := result.summary)["held_out"]:
            raise GpuoptError(f"{folder}: its plan could not be valued on the held-out realizations. See the warning.")
        if summary["stopped"]:
            return series.stopped
        del result
    return series.report(figures())

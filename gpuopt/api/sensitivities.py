"""`sensitivity`: each input moved down and up, with the plan as it is held and as it is planned again."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from gpuopt.api.batches import batch_job
from gpuopt.api.held_out import on_held_out
from gpuopt.api.reading import read_problem
from gpuopt.api.result import Result
from gpuopt.api.series import Series
from gpuopt.api.settings import CHANGE, SearchArguments, checked
from gpuopt.batching.batch import run_in_batches
from gpuopt.batching.member import current_member
from gpuopt.hardware.choice import Hardware
from gpuopt.loading.inputs import Input, input_named, usual_inputs
from gpuopt.loading.study import Study, planned_model
from gpuopt.plans import reference
from gpuopt.plans.feasibility import READ_TOLERANCE, constraint_fault, finiteness_fault, hard_limit_fault
from gpuopt.plans.valued import Valued
from gpuopt.problem.problem import Problem, build_problem
from gpuopt.search.held_out import carried_over, why_untestable
from gpuopt.search.solve import search_precision
from gpuopt.storage.read_departure import with_departure
from gpuopt.storage.read_plan import read_plan
from gpuopt.storage.run_folder import require_other_folder
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import WriteError
from gpuopt.support.warnings import collecting, warn

_HIGHEST_FACTOR = 100  # on a price, at which the plan may still break even

_log = logging.getLogger(__name__)


@collecting()
def sensitivity(
    study: Study,
    out: str | Path,
    *,
    plan: str | Path | None = None,
    inputs: str | Sequence[str] | Mapping[str, float | str] | None = None,
    change: float | str = CHANGE,
    resume: bool = False,
    overwrite: bool = False,
    on_plan: Callable[[Result, Path], None] | None = None,
    **search: Unpack[SearchArguments],
) -> dict[str, Any]:
    """Move each of the `inputs` down and up by `change`, a share of it. Value the `plan` as it is, and plan again.

    An input is a constant's name or a dotted key, and a mapping gives each its own change. With no `plan`, one is made
    first. Writes a run folder for each case and the tornado into `out`, and returns its summary. Other arguments go to
    `optimize`.
    """
    series, changes = (
        Series("sensitivity", Path(out), resume, overwrite, on_plan, search),
        _changes(study, inputs, change),
    )
    cases = {
        series.folder / f"{each.key}_{side}": (each, side, factor, each.times(factor))
        for each, share in changes
        for side, factor in (("low", 1 - share), ("high", 1 + share))
    }
    base = series.folder / "base" if plan is None else Path(plan)
    for folder in (series.folder, *cases):
        require_other_folder(folder, base, "the plan to hold")
    series.check_folder()
    series.check_folders([*cases, *[base] * (plan is None)])
    if plan is None:
        series.keep(result := series.plan(study, base), base)
        if result.summary["stopped"]:
            return series.stopped
    holder = _Holder(study, base, search)
    found = {
        each.key: {"key": each.key, "label": each.label, "value": each.number, "change": share}
        | holder.break_even(each)
        for each, share in changes
    }
    outcomes: dict[Path, dict[str, Any] | None] = {}

    def work(number: int, folder: Path) -> None:
        each, _, factor, varied = cases[folder]
        if None not in list(outcomes.values()):
            _log.info("Case %d of %d: %s times %g", number, len(cases), each.key, factor)
            outcomes[folder] = _case(series, holder, each, varied, folder)

    arguments = {**search, "start": base}
    run_in_batches(
        [
            batch_job(cases[folder][-1], arguments, partial(work, number, folder))
            for number, folder in enumerate(cases, 1)
        ]
    )
    for folder, (each, side, factor, _) in cases.items():
        if (case := outcomes.get(folder)) is None:
            return series.stopped
        found[each.key][side] = {"factor": factor, **case}
    about = {"name": study.spec.name, "currency": study.spec.report.currency, "plan": str(base)}
    return series.report({**about, "base": _figures(holder.base), "inputs": list(found.values())})


class _Holder:
    """Values one plan under other inputs."""

    def __init__(self, study: Study, folder: Path, search: SearchArguments) -> None:
        settings = checked(**{key: each for key, each in search.items() if key in ("backend", "device", "threads")})
        self._hardware, self._threads = Hardware(*settings.machine), settings.threads
        self.folder, problem = folder, read_problem(study, settings.threads)
        plan = read_plan(problem, folder)
        self.base = Valued(problem, plan, reference.value_plan(problem, plan))
        if fault := _fault(self.base):
            raise GpuoptError(f"{folder}: it is no plan of {study.source}, since {fault}. Plan again, with start=.")

    def held(self, varied: Study, changes_blocks: bool) -> Valued | str:
        """The plan with all its decisions, or else why it cannot be held. Blocks that change their material or their
        grades join the nearest clusters, and the recourse then decides again."""
        own, plan = self.base.problem, self.base.plan
        if not changes_blocks:
            tested = own.held_out and replace(own.held_out, study=varied, model=varied.model)
            problem = with_departure(replace(own, study=varied, model=planned_model(varied), held_out=tested))
            return Valued(problem, plan, reference.value_plan(problem, plan, self.base.valuation.inflow))
        problem = with_departure(build_problem(varied, self._threads, current_member().shared))
        if (problem.blocks, problem.periods, problem.scenarios) != (own.blocks, own.periods, own.scenarios):
            return "the study then has other blocks, periods or scenarios"
        if any((new.material != old.material).any() for new, old in zip(problem.deposits, own.deposits, strict=True)):
            if reason := why_untestable(own, plan):
                return reason
            precision = search_precision(problem, "auto")
            plan = carried_over(own, self.base.plan, problem, self._hardware.cpu, precision)
        return Valued(problem, plan, reference.value_plan(problem, plan))

    def as_result(self, held: Valued, searched: Result | None) -> Result:
        """With the bound of the search that did not beat it."""
        precision = search_precision(held.problem, "auto")
        tested = on_held_out(held.problem, held.plan, self._hardware, precision, is_hasty=False)
        return Result(
            held, tested, {"backend": "numpy", "seed": None, "seconds": 0, "bound": searched and searched.bound}
        )

    def break_even(self, each: Input) -> dict[str, Any]:
        """For a price: the factor on it at which the held plan's mean NPV is 0; None if there is none."""
        from scipy.optimize import brentq

        def npv(factor: float) -> float:
            held = self.held(each.times(factor), each.changes_blocks)
            return float("nan") if isinstance(held, str) else float(held.valuation.npv.mean())

        if not each.is_price_of(list(self.base.statement.revenues)):
            return {}
        ends = (0, 1) if self.base.valuation.npv.mean() > 0 else (1, _HIGHEST_FACTOR)
        factor = float(brentq(npv, *ends, xtol=1e-10)) if npv(ends[0]) * npv(ends[1]) < 0 else None
        return {"break_even": factor and {"factor": factor, "value": each.number and factor * each.number}}


def _changes(study: Study, inputs: Any, change: float | str) -> list[tuple[Input, float]]:
    named = usual_inputs(study) if inputs is None else [inputs] if isinstance(inputs, str) else inputs
    shares = named if isinstance(named, Mapping) else dict.fromkeys(map(str, named), change)
    found = {
        each.key: (each, checked(change=shares[name]).change)
        for name in shares
        for each in [input_named(study, str(name))]
    }
    if not found:
        raise GpuoptError("inputs: there is none to move. Name some, as in inputs=[cu_price,discount_rate].")
    return list(found.values())


def _case(series: Series, holder: _Holder, each: Input, varied: Study, folder: Path) -> dict[str, Any] | None:
    """None if the search was stopped. Where it ends below the held plan, the folder gets that."""
    held = holder.held(varied, each.changes_blocks)
    fault = held if isinstance(held, str) else _fault(held)
    valid = None if fault or isinstance(held, str) else held
    if fault:
        warn(f"{varied.source}: the plan cannot be held, since {fault}")
    try:
        result: Result | None = series.plan(varied, folder, start=holder.folder)
    except WriteError:
        raise
    except GpuoptError as error:
        if (should_stop := series.search.get("should_stop")) and should_stop():
            return None
        if valid:  # then a plan exists, and the fault is another
            raise
        warn(f"No plan was made for {folder.name}. {error}")
        result = None
    if result and result.summary["stopped"]:
        series.keep(result, folder)
        return None
    if valid and (not result or result.objective < valid.valuation.objective):
        result = holder.as_result(valid, result)
    if result:
        series.keep(result, folder)
    again = result and {"objective": result.objective, "npv": result.npv, "irr": result.irr, "gap": result.gap}
    return {"held": valid and _figures(valid), "planned_again": again, "folder": folder.name if result else None}


def _fault(valued: Valued) -> str | None:
    problem: Problem = valued.problem
    fault = constraint_fault(problem, valued.plan) or finiteness_fault(problem, valued.valuation)
    return fault or hard_limit_fault(problem, valued.valuation, READ_TOLERANCE)


def _figures(valued: Valued) -> dict[str, Any]:
    valuation = valued.valuation
    return {"objective": valuation.objective, "npv": float(valuation.npv.mean()), "irr": valued.statement.irr}

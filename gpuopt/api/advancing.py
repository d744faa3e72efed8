"""`advance`: the study of what is left after some periods, with the rest of the plan."""

import logging
import tempfile
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.advancing.ground import design_table, earlier_blocks, mined_table, require_not_above, require_same_grid
from gpuopt.advancing.rest_plan import rest_of_plan, with_recourse_of
from gpuopt.advancing.state import State
from gpuopt.api.held_out import on_held_out
from gpuopt.api.reading import read_problem, study_of_run
from gpuopt.api.result import Result
from gpuopt.api.settings import Backend, checked
from gpuopt.hardware.choice import Hardware
from gpuopt.loading.study import Study, as_written, merged, study_from
from gpuopt.plans import reference
from gpuopt.plans.feasibility import READ_TOLERANCE, hard_limit_fault, require_finite
from gpuopt.plans.plan import Plan
from gpuopt.plans.valued import Valued
from gpuopt.problem.deposit import Deposit, DepositReader
from gpuopt.problem.problem import Problem, build_problem
from gpuopt.search.recourse.choice import recourse_for
from gpuopt.search.solve import search_precision
from gpuopt.storage.read_plan import read_plan
from gpuopt.storage.run_folder import check_run_folder, require_other_folder, write_file
from gpuopt.storage.study_file import named_files
from gpuopt.storage.tables.ramps import line_table
from gpuopt.study.schema import Topography
from gpuopt.study.validation import validate
from gpuopt.support.arrays import Ints
from gpuopt.support.errors import GpuoptError, suggest
from gpuopt.support.machine import usable_cores
from gpuopt.support.warnings import collecting, warn

FileByMine = str | Path | Mapping[str, Any] | None
_CARRIED = "carried"  # the folder of the files that the new study reads
_NO_GIVEN_RAMPS = {"centre_lines": None, "keep_phases": False}

_log = logging.getLogger(__name__)


@collecting()
def advance(
    plan: str | Path,
    out: str | Path,
    *,
    after: int,
    scenario: int | None = None,
    surface: FileByMine = None,
    blocks: FileByMine = None,
    study: Study | None = None,
    overwrite: bool = False,
    backend: Backend = "auto",
    device: int | None = None,
    threads: int | None = None,
) -> Result:
    """Write the study of what is left after period `after` as study.yaml in `out`, and the rest of the plan as its run.

    The state is that of `scenario`, from 1, or else the mean. A surveyed `surface` takes the place of the planned one,
    and `blocks` is a newer model; with several mines, each is a mapping by mine. `study` is the plan's own by default.
    """
    settings = checked(after=after, scenario=scenario, backend=backend, device=device, threads=threads)
    plan, out, started = Path(plan), Path(out), time.perf_counter()
    study = study or study_of_run(plan)
    after, surveys = _last_period(study, settings.after or 0), _by_mine(study, "surface", surface)
    models = {name: Path(each.file) for name, each in _by_mine(study, "blocks", blocks).items()}
    _check_folder(study, plan, out, overwrite)
    _log.info("Reading the plan and its blocks")
    problem = build_problem(study, settings.threads)
    decisions, index = _whole_blocks(problem, plan), _scenario_index(problem, settings.scenario)
    state = State(problem, decisions, after, index)
    written = state.rest_of_study()
    for section, key, path in named_files(study, written):
        section[key] = str(path.absolute())
    departure, source = written.pop("departure", None), str(out / "study.yaml")
    _log.info("Reading what is left")
    with tempfile.TemporaryDirectory() as scratch:
        ground = _Ground(written, source, Path(scratch), settings.threads or usable_cores())
        for _, deposit, own in problem.mines():
            name = deposit.name
            ground.carry(problem, decisions, deposit, own, after, surveys.get(name), models.get(name))
        rest = read_problem(ground.study(), settings.threads)
    left = rest_of_plan(problem, decisions, rest, _earlier_blocks(problem, rest, models), is_same_rock=not models)
    hardware = Hardware(*settings.machine)
    own_set = _valued(rest, left, hardware, index, is_same_ground=not (surveys or models))
    tested = on_held_out(rest, own_set.plan, hardware, search_precision(rest, "auto"), is_hasty=False)
    # The rest of the plan is what the next one departs from, and it pays nothing for that itself.
    stored = study_from(
        written | ({"departure": departure | {"plan": "."}} if departure else {}), source, out.absolute()
    )
    facts: dict[str, Any] = {"task": "advance", "backend": "numpy", "seed": None}
    facts["advanced"] = {
        "plan": str(plan.absolute()),
        "after": after,
        "scenario": settings.scenario,
        "discounted_cash": state.discounted_cash(),
        "discount": float(problem.calendar.discount[after]),
    }
    facts |= {"seconds": time.perf_counter() - started, "broken_hard_limits": own_set.breaches()}
    result = Result(replace(own_set, problem=replace(rest, study=stored)), tested, facts, inputs=ground.files)
    result.save(out, overwrite)
    return result


class _Ground:
    """Gives each mine of the new study its ground. The files wait in `scratch` until the run is saved."""

    def __init__(self, written: dict[str, Any], source: str, scratch: Path, threads: int) -> None:
        self._written, self._source, self._scratch, self._threads = written, source, scratch, threads
        self.files: list[tuple[str, Any]] = []

    def study(self, overrides: Mapping[str, Any] | None = None) -> Study:
        return study_from(merged(self._written, overrides or {}), self._source, self._scratch)

    def carry(
        self,
        problem: Problem,
        plan: Plan,
        deposit: Deposit,
        blocks: slice,
        after: int,
        survey: Topography | None,
        model: Path | None,
    ) -> None:
        name, own = deposit.name, self._written["mines"][deposit.name]
        if survey:
            require_not_above(problem.study, deposit, survey)
            own["surveys"] = [*own.get("surveys", ()), survey.model_dump(exclude_defaults=True)]
        if model:
            own["blocks"] = str(model)
            own.pop("synthetic", None)
            if own.pop("ignore_rows", None):
                warn(f"{model}: 'ignore_rows' of mines.{name} counted the rows of the earlier file, and is dropped.")
            require_same_grid(deposit, lambda: self._read(name, mined=None), problem.spec.mines[name], model)
        if table := mined_table(problem.study, deposit, (plan.period[blocks] < after) & (not survey)):
            own["mined"] = self._keep(f"{name}_mined.csv", table)
        if deposit.pushbacks and (
            table := design_table(deposit, plan.design[blocks], self._read(name) if model else None)
        ):
            own["pushbacks"] |= {"column": "pushback", "blocks": self._keep(f"{name}_pushbacks.csv", table)}
            if deposit.has_ramps:  # a newer model may have rock in a road's way
                lines = line_table(plan.design[blocks].ramps, [name], np.zeros(1, dtype=int))
                own["pushbacks"]["ramp"] |= {"keep_phases": not model}
                own["pushbacks"]["ramp"] |= {"centre_lines": self._keep(f"{name}_ramps.csv", lines)} if lines else {}

    def _read(self, name: str, **changes: Any) -> Deposit:
        """One realization of the mine as it stands so far, without its own phases."""
        own = self._written["mines"][name]
        walls = {} if "slope" in own or "precedence" in own else {"slope": {"angle": 90}}
        ramp = own.get("pushbacks", {}).get("ramp")  # its attributes may need the hauls
        pushbacks = ramp and {"count": 1, "column": None, "blocks": None, "ramp": _NO_GIVEN_RAMPS}
        study = self.study({"mines": {name: {"pushbacks": pushbacks, **walls, **changes}}})
        return DepositReader(study, name, self._threads).realizations(study.spec.mines[name].optimized_numbers[:1])

    def _keep(self, name: str, table: Any) -> str:
        self.files.append((path := f"{_CARRIED}/{name}", table))
        write_file(self._scratch / path, table)
        return path


def _last_period(study: Study, date: int) -> int:
    after, periods = study.model.calendar.year_grid.last_by(date), study.spec.periods
    if not 0 < after < periods:
        cure = f"Use a period from 1 to {periods - 1}." if periods > 1 else "It has only one period."
        fault = "leaves nothing of" if after else "is before"
        raise GpuoptError(f"after: {date} {fault} the plan, whose last period is {periods}. {cure}")
    return after


def _scenario_index(problem: Problem, scenario: int | None) -> int | None:
    if scenario and scenario > problem.scenarios:
        raise GpuoptError(f"scenario: there is no {scenario}. Use 1 to {problem.scenarios}, or drop it for the mean.")
    return scenario and scenario - 1


def _by_mine(study: Study, key: str, given: FileByMine) -> dict[str, Topography]:
    """Each file with an absolute path. A surface may be written as `topography` is."""
    mines = list(study.spec.mines)
    if given is None:
        return {}
    if not isinstance(given, Mapping) or ("file" in given and "file" not in mines):
        if len(mines) > 1:
            raise GpuoptError(f"{key}: the study has several mines. Name each file's, as in {key}={{{mines[0]}:FILE}}.")
        given = {mines[0]: given}
    found = {}
    for name, each in given.items():
        if name not in mines:
            raise GpuoptError(f"{key}: unknown mine '{name}'. {suggest(name, mines)}")
        file = validate(Topography, each if isinstance(each, Mapping) else {"file": str(each)}, key)
        found[name] = file.model_copy(update={"file": str(Path(file.file).absolute())})
    return found


def _check_folder(study: Study, plan: Path, out: Path, overwrite: bool) -> None:
    require_other_folder(out, plan, "the plan to advance")
    for _, _, path in named_files(study, as_written(study.spec)):
        if path.resolve().parent == (out / _CARRIED).resolve():
            raise GpuoptError(f"{out}: the plan's own study reads {path}, which would be lost. Choose another 'out'.")
    check_run_folder(out, overwrite)


def _whole_blocks(problem: Problem, folder: Path) -> Plan:
    if (plan := read_plan(problem, folder)).fractions is not None:
        raise GpuoptError(
            f"{folder}: the plan splits blocks, and only whole ones can be left out. Plan it with start=."
        )
    return plan


def _earlier_blocks(problem: Problem, rest: Problem, models: Mapping[str, Path]) -> Ints:
    parts = []
    for (_, deposit, blocks), later in zip(problem.mines(), rest.deposits, strict=True):
        own = earlier_blocks(deposit, later, rest.spec.mines[later.name], is_same_file=later.name not in models)
        parts.append(np.where(own < 0, -1, own + blocks.start))
    return np.concatenate(parts)


def _valued(rest: Problem, plan: Plan, hardware: Hardware, scenario: int | None, is_same_ground: bool) -> Valued:
    """The scenario that the state comes from keeps its decisions. The others now begin from a state that is not their
    own, so the recourse decides again in them, as it does in all on other ground."""
    recourse, is_own = recourse_for(rest.spec), (np.arange(rest.scenarios) == scenario) | (rest.scenarios == 1)
    is_stale = ~(is_own & is_same_ground)
    if is_stale.any() and (rest.network.streams or not recourse.obeys_the_plan) and not recourse.why_not_carried(plan):
        precision = search_precision(rest, "auto")
        decided = hardware.run(lambda device: recourse.carry_over(plan, rest, device, precision, is_hasty=False))
        plan = with_recourse_of(rest, plan, decided, is_stale)
    valuation = reference.value_plan(rest, plan)
    require_finite(rest, valuation)
    if fault := hard_limit_fault(rest, valuation, READ_TOLERANCE):
        warn(f"From this state the rest of the plan breaks a hard limit: {fault}. Plan again, with it as the start.")
    return Valued(rest, plan, valuation)

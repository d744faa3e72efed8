"""The task that writes a first study for a block file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuopt.api.checking import check, model_summary
from gpuopt.api.reading import read_problem
from gpuopt.diagnostics.outcome import warn_of_pit
from gpuopt.drafting.economics import Trial, draft_study
from gpuopt.drafting.inference import infer
from gpuopt.drafting.stated import Stated
from gpuopt.drafting.write import write_draft
from gpuopt.loading.study import Study, refuse_idle_overrides, study_from
from gpuopt.storage.claims import require_unclaimed
from gpuopt.study.validation import validate
from gpuopt.support.errors import GpuoptError
from gpuopt.support.machine import usable_cores
from gpuopt.support.warnings import collecting


@dataclass(frozen=True)
class FirstStudy:
    path: Path
    roles: dict[str, str]  # what each column was taken for
    model_summary: dict[str, Any]  # what `check` returns


def init_study(
    blocks: str | Path,
    out: str | Path,
    stated: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Path:
    """Write a first study for a block file, and return its path. Its economics are made up, and marked GUESS.

    `out` is a .yaml file, or a folder to hold study.yaml. A file that is there already is never replaced. `stated`
    has what need not be inferred, such as `{"block_size": [10, 10, 5]}`, and `overrides` any values of the study.
    """
    return first_study(Path(blocks), Path(out), stated or {}, overrides or {}, overwrite=False).path


@collecting()
def first_study(
    blocks: Path, out: Path, stated: Mapping[str, Any], overrides: Mapping[str, Any], overwrite: bool
) -> FirstStudy:
    """The study is written only once it has passed its check. With `overwrite`, an earlier one is put aside."""
    path = out if out.suffix.lower() in (".yaml", ".yml") else out / "study.yaml"
    require_unclaimed(path.parent)
    if path.exists() and not overwrite:
        raise GpuoptError(f"{path}: it is there already. Add overwrite=true to put it aside, or choose another 'out'.")
    stated, overrides = _with_geometry_stated(stated, overrides)
    home = path.parent.resolve()
    found = infer(blocks, validate(Stated, stated, "task=init"), home)
    draft = draft_study(found, overrides, str(path), home)
    study = study_from(draft.written, str(path), home)
    refuse_idle_overrides(study, overrides.get("constants", ()))
    with found.export.whole.kept():
        summary = _check_as_tried(study, draft.trial) if draft.trial else check(study)
    roles = found.export.roles | dict.fromkeys(found.export.free, "unused")
    write_draft(path, draft, roles)
    return FirstStudy(path, roles, summary)


def _check_as_tried(study: Study, trial: Trial) -> dict[str, Any]:
    problem = read_problem(study, None, trial.deposit)
    warn_of_pit(problem, trial.pits, usable_cores())
    return model_summary(problem)


def _with_geometry_stated(
    stated: Mapping[str, Any], overrides: Mapping[str, Any]
) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
    """An override of the mine's geometry counts as stated, since the rest is inferred from it."""
    mines = overrides.get("mines")
    if not isinstance(mines, Mapping) or not isinstance(pit := mines.get("pit"), Mapping):
        return stated, overrides
    rest = {key: value for key, value in pit.items() if key not in Stated.model_fields}
    moved = {key: value for key, value in pit.items() if key not in rest}
    return {**moved, **stated}, {**overrides, "mines": {**mines, "pit": rest}}

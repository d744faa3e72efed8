"""From a file, or a mapping, to a checked study."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from gpuopt.errors import GpuoptError
from gpuopt.files import read_text
from gpuopt.study.checks import check_study
from gpuopt.study.minelib import import_minelib
from gpuopt.study.schema import Spec
from gpuopt.study.validation import validate
from gpuopt.tables.table import Table


@dataclass(frozen=True)
class Study:
    """A checked study, as `load_study` returns it. Its block files have not been read yet."""

    spec: Spec
    source: str  # what messages call it
    folder: Path  # what its paths are relative to


def load_study(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read a study file, or a MineLib instance by its extension.

    `overrides` is nested as the file is, such as `{"constants": {"cu_price": 3.5}}`.
    """
    path = Path(path)
    written = import_minelib(path) if path.suffix.lower() in (".cpit", ".pcpsp", ".upit") else _read_yaml(path)
    return study_from(_merged(written, overrides) if overrides else written, str(path), path.absolute().parent)


def study_from(written: Any, source: str, folder: Path) -> Study:
    """A study from a mapping like the file's. `source` names it in messages, and its paths are relative to `folder`."""
    spec = validate(Spec, _with_paths_read(written, folder), source)
    try:
        check_study(spec)
    except ValueError as error:
        raise GpuoptError(f"{source}: {error}") from None
    study = Study(spec, source, folder)
    if spec.deterministic.model_fields_set:
        deterministic_spec(study)  # for its faults
    return study


def as_written(spec: Spec) -> dict[str, Any]:
    """The study as a mapping again, with only the keys that were given."""
    return spec.model_dump(exclude_unset=True, exclude_none=True)


def varied(study: Study, overrides: Mapping[str, Any]) -> Study:
    """The study with these overrides, checked again."""
    return study_from(_merged(as_written(study.spec), overrides), study.source, study.folder)


def deterministic_spec(study: Study) -> Spec:
    """The study as its deterministic design sees it: with that design's overrides, and each uncertain constant at its
    mean."""
    written = as_written(study.spec)
    written.pop("deterministic", None)
    for name, constant in study.spec.constants.items():
        if constant.paths:
            written["constants"][name] = [fmean(values) for values in zip(*constant.paths, strict=True)]
    written = _merged(written, study.spec.deterministic.model_dump(exclude_unset=True))
    return study_from(written, f"{study.source}, under 'deterministic'", study.folder).spec


def holding_out(study: Study, count: int) -> Study:
    """The study with the last `count` of all its realizations held out, in each mine that has several."""
    totals = {name: mine.realizations + len(mine.held_out_numbers) for name, mine in study.spec.mines.items()}
    totals = {name: total for name, total in totals.items() if total > 1}
    if count >= (fewest := min(totals.values(), default=1)):
        raise GpuoptError(
            f"hold_out: {count} would leave none of {fewest} realizations to optimize on. Use {fewest - 1} at most."
        )
    mines = {name: {"realizations": total - count, "held_out": count} for name, total in totals.items()}
    return varied(study, {"mines": mines})


def _with_paths_read(written: Any, folder: Path) -> Any:
    """The mapping with each file of price paths replaced by its numbers, so that a run folder holds them too."""
    constants = written.get("constants") if isinstance(written, dict) else None
    for name, constant in constants.items() if isinstance(constants, dict) else ():
        if isinstance(constant, dict) and isinstance(constant.get("paths"), str):
            table = Table(folder / constant["paths"], None)
            if not (period := next((column for column in table.columns if column.casefold() == "period"), None)):
                raise GpuoptError(f"{table.path}: there is no column 'period'. Give it, and a column for each path.")
            is_misplaced = table.numbers(period) != range(1, table.rows + 1)
            table.refuse(is_misplaced, "the periods are out of step. List them from 1, in order.")
            paths = [table.numbers(column).tolist() for column in table.columns if column != period]
            written = _merged(written, {"constants": {name: {"paths": paths}}})
    return written


def _read_yaml(path: Path) -> Any:
    # YAML 1.2: 1e6 is a number, `no` is a name, 010 is ten, and a repeated key is an error.
    try:
        return YAML(typ="safe", pure=True).load(read_text(path))
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        fault = f"{line}: {str(error.problem)[:200]}"
    except (YAMLError, ValueError, TypeError, RecursionError) as error:
        fault = f": {str(error).splitlines()[0]}"
    raise GpuoptError(f"{path}{fault}. Mend the YAML: indent with spaces, give each key once, and quote odd text.")


def _merged(base: Any, override: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(override, Mapping)):
        return override
    merged = dict(base)
    keys = {str(key): key for key in base}  # the command line gives a period as text
    for key, value in override.items():
        key = keys.get(str(key), key)
        merged[key] = _merged(base.get(key), value)
    return merged

"""From a file, or a mapping, to a checked study."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

from gpuopt.formats.yaml_file import read_yaml
from gpuopt.loading.minelib import import_minelib
from gpuopt.loading.price_paths import read_paths
from gpuopt.model.lowering import lower
from gpuopt.model.model import Model
from gpuopt.study.calendar import year_grid_of
from gpuopt.study.checks import check_study, unused_constants
from gpuopt.study.cost_lines import added_quantities, own_attributes, with_cost_lines
from gpuopt.study.input_errors import refuse_input_errors
from gpuopt.study.schema import Spec
from gpuopt.study.validation import validate
from gpuopt.study.years import YearGrid
from gpuopt.support.errors import GpuoptError, suggest
from gpuopt.support.files import located
from gpuopt.support.warnings import deferred


@dataclass(frozen=True)
class Study:
    """A checked study, as `load_study` returns it. Its block files have not been read yet."""

    spec: Spec
    source: str  # what messages call it
    folder: Path  # what its paths are relative to
    warnings: tuple[str, ...] = ()  # about the files that were read into it; each task repeats them

    @cached_property
    def model(self) -> Model:
        """What the study means. It is private to gpuopt."""
        return lower(self.spec)

    def path(self, written: str) -> Path:
        """The file that the study names so."""
        return located(self.folder, written)


def read_study(path: Path, overrides: Mapping[str, Any] | None) -> Study:
    """The study in a file, or a MineLib instance by its extension."""
    written = import_minelib(path) if path.suffix.lower() in (".cpit", ".pcpsp", ".upit") else read_yaml(path)
    study = study_from(merged(written, overrides) if overrides else written, str(path), path.absolute().parent)
    refuse_idle_overrides(study, set(_constants(overrides)) - set(_constants(written)))
    return study


def stored_study(folder: Path) -> Study:
    """A run folder's study. It opens even if it has an input error that would now be refused."""
    path = folder / "study.yaml"
    return _checked(read_yaml(path), str(path), folder.absolute())


def study_from(written: Any, source: str, folder: Path) -> Study:
    """A study from a mapping like the file's. `source` names it in messages, and its paths are relative to `folder`."""
    study = _checked(written, source, folder)
    _require(refuse_input_errors, study.spec, source)
    if study.spec.deterministic.model_fields_set:
        _require(refuse_input_errors, deterministic_spec(study), f"{source}, under 'deterministic'")
    return study


def refuse_idle_overrides(study: Study, added: Collection[str]) -> None:
    """Refuse any of these constants that nothing uses. It is a misspelling, and the run would pass it over."""
    unused = unused_constants(study.spec)
    if name := next((name for name in unused if name in added), None):
        used = [each for each in study.spec.constants if each not in unused]
        cure = suggest(name, used) if used else "The study uses no constants: override the value where it stands."
        raise GpuoptError(f"{study.source}: constants.{name} is overridden, but nothing uses it. {cure}")


def as_written(spec: Spec) -> dict[str, Any]:
    """The study as a mapping again, with only the keys that were given."""
    added = {"quantities": added_quantities(spec), "attributes": set(spec.attributes) - set(own_attributes(spec))}
    return spec.model_dump(exclude=added, exclude_unset=True, exclude_none=True)


def varied(study: Study, overrides: Mapping[str, Any]) -> Study:
    """The study with these overrides, checked again."""
    changed = study_from(merged(as_written(study.spec), overrides), study.source, study.folder)
    return replace(changed, warnings=(*study.warnings, *changed.warnings)) if study.warnings else changed


def deterministic_spec(study: Study) -> Spec:
    """The study as its deterministic design sees it: with that design's overrides, and each uncertain constant at its
    mean."""
    written = as_written(study.spec)
    written.pop("deterministic", None)
    for name, constant in study.spec.constants.items():
        if constant.paths:
            written["constants"][name] = [fmean(values) for values in zip(*constant.paths, strict=True)]
    written = merged(written, study.spec.deterministic.model_dump(exclude_unset=True))
    return _checked(written, f"{study.source}, under 'deterministic'", study.folder).spec


def planned_model(study: Study) -> Model:
    """The model that the study's plan is made on."""
    return lower(deterministic_spec(study)) if study.spec.design == "deterministic" else study.model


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


def _checked(written: Any, source: str, folder: Path) -> Study:
    years = year_grid_of(written)
    with deferred() as warnings:
        spec = validate(Spec, _with_paths_read(written, folder, years), source, years)
    _require(check_study, spec, source)
    study = Study(with_cost_lines(spec), source, folder, tuple(warnings))
    _require(lambda _: study.model, spec, source)
    return study


def _require(check: Callable[[Spec], object], spec: Spec, source: str) -> None:
    try:
        check(spec)
    except ValueError as error:
        raise GpuoptError(f"{source}: {error}") from None


def _constants(written: Any) -> Mapping[str, Any]:
    constants = written.get("constants") if isinstance(written, Mapping) else None
    return constants if isinstance(constants, Mapping) else {}


def _with_paths_read(written: Any, folder: Path, years: YearGrid) -> Any:
    """The mapping with each file of price paths replaced by its numbers, so that a run folder holds them too."""
    for name, constant in _constants(written).items():
        if isinstance(constant, dict) and isinstance(constant.get("paths"), str):
            paths = read_paths(located(folder, constant["paths"]), years)
            written = merged(written, {"constants": {name: {"paths": paths}}})
    return written


def merged(base: Any, override: Any) -> Any:
    """The mapping with the other's values in it, at any depth."""
    if not (isinstance(base, Mapping) and isinstance(override, Mapping)):
        return override
    result = dict(base)
    keys = {str(key): key for key in base}  # the command line gives a period as text
    for key, value in override.items():
        key = keys.get(str(key), key)
        result[key] = merged(base.get(key), value)
    return result

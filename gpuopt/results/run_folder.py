"""Writing a run folder. docs/run-folder.md is its format."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow.csv as csv
import pyarrow.parquet as pq
from ruamel.yaml import YAML

from gpuopt.errors import GpuoptError
from gpuopt.files import replacing
from gpuopt.model.deposit import block_file
from gpuopt.model.plan import Plan
from gpuopt.model.problem import Problem
from gpuopt.results.plan_tables import minelib_solution, plan_tables
from gpuopt.study.load import Study

FORMAT = 1
_PLAN_FILES = ("schedule.csv", "policy.csv", "capex.csv", "streams.parquet", "membership.parquet", "centres.csv")
_RESULTS = (*_PLAN_FILES, "solution.sol", "pits.csv")


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise GpuoptError(f"{folder}: cannot be written ({error.strerror or error}). Choose another 'out'.") from None


def check_run_folder(folder: Path) -> None:
    """Refuse, before any work, a folder that cannot be written or whose files a run would destroy."""
    is_earlier_run = (folder / "summary.json").is_file()
    for name in () if is_earlier_run else ("study.yaml", "streams.csv", *_RESULTS):
        if (folder / name).exists():
            raise GpuoptError(
                f"{folder}: it holds a {name} that is not a run's and would be lost. Choose another 'out'."
            )
    if (folder / "streams.csv").exists():
        raise GpuoptError(f"{folder}: its streams.csv would be mistaken for the new plan's. Choose another 'out'.")
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with _writing(folder), tempfile.TemporaryFile(dir=existing):
        pass


def write_run_folder(folder: Path, problem: Problem, plan: Plan, summary: dict[str, Any]) -> None:
    solution = {"solution.sol": minelib_solution(problem, plan)} if problem.spec.minelib else {}
    write_files(folder, problem, plan_tables(problem, plan) | solution, summary)


def write_files(folder: Path, problem: Problem, files: dict[str, Any], summary: dict[str, Any]) -> None:
    """`files` holds text and Arrow tables by name. Those of an earlier run that are not among them go."""
    check_run_folder(folder)
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            with replacing(folder / name) as draft:
                if isinstance(content, str):
                    draft.write_text(content)
                elif name.endswith(".parquet"):
                    pq.write_table(content, draft, compression="zstd")
                else:
                    _write_csv(content, draft)
        for name in set(_RESULTS) - set(files):
            (folder / name).unlink(missing_ok=True)
        with replacing(folder / "study.yaml") as draft:
            writer = YAML(typ="safe", pure=True)
            writer.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
            writer.dump(_study_as_run(problem.study, folder), draft)
        with replacing(folder / "summary.json") as draft:
            draft.write_text(json.dumps({"format": FORMAT, **summary}, indent=1) + "\n")


def _write_csv(table: Any, path: Path) -> None:
    with path.open("wb") as file:  # names hold no commas or quotes, and Arrow would quote the header
        file.write(",".join(table.column_names).encode() + b"\n")
        csv.write_csv(table, file, csv.WriteOptions(include_header=False, quoting_style="none"))


def _study_as_run(study: Study, folder: Path) -> dict[str, Any]:
    written = study.spec.model_dump(exclude_unset=True, exclude_none=True)
    for name, mine in study.spec.mines.items():
        blocks = block_file(study, mine)
        if study.spec.minelib:  # the import keeps them in the cache, which a stored run must outlive
            with replacing(folder / "blocks.parquet") as draft:
                shutil.copyfile(blocks, draft)
            blocks = folder / "blocks.parquet"
        written["mines"][name]["blocks"] = _path_from(folder, blocks)
        for joined in written["mines"][name].get("join", ()):
            joined["blocks"] = _path_from(folder, study.folder / joined["blocks"])
        if mine.precedence:
            written["mines"][name]["precedence"] = _path_from(folder, study.folder / mine.precedence)
    return written


def _path_from(folder: Path, path: Path) -> str:
    """Relative inside the folder and absolute outside it, so that the folder can be moved."""
    folder, path = folder.resolve(), path.resolve()
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()

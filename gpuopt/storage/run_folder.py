"""Writing a run folder, whole or not at all. docs/reference/run-folder.md is its format."""

import io
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from csv import writer
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.csv as csv

from gpuopt.formats.parquet import parquet_bytes
from gpuopt.loading.study import Study
from gpuopt.problem.problem import Problem
from gpuopt.storage.claims import Claim, require_unclaimed
from gpuopt.storage.row_counts import ROWS, row_counts
from gpuopt.storage.study_file import write_study
from gpuopt.storage.tables.registry import TABLES
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import DRAFT, draft_name, flush, replacing, scratch_folder, writing

FORMAT = 1
CHECKPOINT, SUMMARY = "checkpoint.npz", "summary.json"
_RESULTS = (
    *(name for table in TABLES for name in table.patterns),
    "study.yaml",
    "pits.csv",
    "changes.csv",
    "summary.xlsx",
    "report.html",
)


def holds_results(folder: Path) -> bool:
    """Whether the folder has a summary other than a check's, which anything may replace."""
    try:
        return json.loads((folder / SUMMARY).read_bytes())["task"] != "check"
    except OSError:
        return os.path.lexists(folder / SUMMARY)
    except (ValueError, LookupError, TypeError, RecursionError):
        return True


def check_run_folder(folder: Path, overwrite: bool, is_resumed: bool = False) -> None:
    """Refuse, before any work, a folder that cannot be written or whose files a run would destroy."""
    require_unclaimed(folder)
    is_finished, is_begun = holds_results(folder), (folder / CHECKPOINT).is_file()
    if (is_finished or is_begun) and not overwrite and not (is_resumed and is_begun):
        cure = "resume=true to carry it on, " * is_begun
        raise GpuoptError(f"{folder}: it holds a run. Add {cure}overwrite=true to replace it, or another 'out'.")
    check_nothing_is_lost(folder)


def require_other_folder(folder: Path, plan: Path, role: str) -> None:
    """Refuse to write a run over the plan that it is made from. `role` says what that plan is."""
    if folder.resolve() == (plan if plan.is_dir() else plan.parent).resolve() and holds_results(folder):
        raise GpuoptError(f"{folder}: it holds {role}, which must stay as it is. Choose another 'out'.")


def require_departure_kept(folder: Path, study: Study) -> None:
    if departure := study.spec.departure:
        require_other_folder(folder, study.path(departure.plan), "the plan that the study's 'departure' names")


def check_nothing_is_lost(folder: Path) -> None:
    """Refuse a folder that cannot be written, or in which a run's files would clash with the user's own."""
    with writing(folder), scratch_folder(_nearest_existing(folder)):
        pass
    # A run that is killed while its files are moved in leaves them with no summary, beside their draft folder.
    is_ours = holds_results(folder) or any(folder.glob(f"{DRAFT}*/{SUMMARY}"))
    if not is_ours and (foreign := _results_in(folder)):
        name = foreign[0].relative_to(folder)
        raise GpuoptError(f"{folder}: it holds a {name} that is not a run's and would be lost. Choose another 'out'.")
    for table in ("streams.csv", "diversions.csv"):
        if (folder / table).exists():
            raise GpuoptError(f"{folder}: its {table} would be mistaken for the new plan's. Choose another 'out'.")


def check_room(folder: Path, problem: Problem) -> None:
    """Refuse a disk with less room than a generous guess at the tables, the report and two checkpoints."""
    rows = sum(len(deposit.geometry.block_of_row) for deposit in problem.deposits)
    figures = len(problem.spec.quantities) + len(problem.spec.attributes) * len(problem.spec.locations)
    figures += problem.spec.has_rule * len(problem.network.clusters) * len(problem.spec.attributes) // 3
    needed = 8e6 + rows * (200 + problem.periods) + 30 * problem.periods * problem.scenarios * figures
    for _, deposit, _ in problem.mines_with_pushbacks():  # a surface for each period; a wide model has a smaller pit
        needed += min(400 * int(deposit.grid.shape[1:].prod()) * problem.periods, 5e8)
    if (free := shutil.disk_usage(_nearest_existing(folder)).free) < needed:
        raise GpuoptError(
            f"{folder}: the disk has {free / 1e6:,.0f} MB free, and this run may need {needed / 1e6:,.0f}. "
            "Make room, or choose another 'out'."
        )


def write_run_folder(
    folder: Path, study: Study | None, files: Iterable[tuple[str, Any]], summary: dict[str, Any], overwrite: bool
) -> None:
    """Write `files`, which gives each name with its text or Arrow table, then any study and the summary. An earlier
    run stays whole unless the new one takes its place."""
    require_unclaimed(folder)
    if holds_results(folder) and not overwrite:
        raise GpuoptError(f"{folder}: it holds a run. Pass overwrite=True to replace it, or choose another folder.")
    check_nothing_is_lost(folder)
    with Claim(folder).held():
        with writing(folder), scratch_folder(folder) as drafts:
            for name, content in files:
                write_file(drafts / name, content)
            if study:
                write_study(study, drafts, folder)
            paths = [path for path in drafts.rglob("*") if path.is_file()]
            counts = row_counts(drafts)
            write_file(drafts / SUMMARY, _summary_text(summary | ({ROWS: counts} if counts else {})))
            for path in (*paths, drafts / SUMMARY):
                flush(path)
            _move_in({path: folder / path.relative_to(drafts) for path in (*paths, drafts / SUMMARY)}, folder)
        for draft in folder.glob(f"{DRAFT}*"):  # the earlier run, and what a killed one left
            with suppress(OSError):
                shutil.rmtree(draft) if draft.is_dir() else draft.unlink()


def _move_in(places: dict[Path, Path], folder: Path) -> None:
    """Move the earlier run aside and each draft to its place. If one of them will not move, put all back."""
    aside, done = folder / draft_name(), []
    earlier = filter(Path.is_file, (folder / SUMMARY, *_results_in(folder), *places.values()))
    moves = {path: aside / path.relative_to(folder) for path in earlier} | places
    try:
        for source, target in moves.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            done.append(source)
    except BaseException:
        for source in reversed(done):
            moves[source].replace(source)
        shutil.rmtree(aside, ignore_errors=True)
        raise


def spare_folders(folder: Path) -> Iterator[Path]:
    """Unused names for a run that `folder` would not take: beside it, within it, and in the system's temporary one."""
    name = f"{folder.resolve().name}-new"
    for home in (folder.resolve().parent, folder.resolve(), Path(tempfile.gettempdir())):
        names = (f"{name}-{number}" if number > 1 else name for number in count(1))
        yield next(home / each for each in names if not os.path.lexists(home / each))


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Write summary.json alone, for a check or for a folder that holds several runs."""
    require_unclaimed(folder)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(folder / SUMMARY) as draft:
            write_file(draft, _summary_text(summary))


def _summary_text(summary: dict[str, Any]) -> str:
    return json.dumps({"format": FORMAT, **summary}, indent=1) + "\n"


def _results_in(folder: Path) -> list[Path]:
    return [path for pattern in _RESULTS for path in folder.glob(pattern)]


def _nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


def write_file(path: Path, content: Any) -> None:
    """Text, bytes or an Arrow table."""
    path.parent.mkdir(exist_ok=True)
    with path.open("wb") as file:
        if isinstance(content, str | bytes):
            file.write(content.encode() if isinstance(content, str) else content)
        elif path.suffix == ".parquet":
            file.write(parquet_bytes(content))
        else:
            _write_delimited(file, content, is_csv=path.suffix == ".csv")


def _write_delimited(file: BinaryIO, table: Any, is_csv: bool) -> None:
    """Arrow quotes all text or none, so it is asked to only where a planner's own text needs it."""
    if is_csv:
        writer(header := io.StringIO(), lineterminator="\n").writerow(table.column_names)
        file.write(header.getvalue().encode())
    options, start = partial(csv.WriteOptions, include_header=False, delimiter="," if is_csv else " "), file.tell()
    try:
        csv.write_csv(table, file, options(quoting_style="none"))
    except pa.ArrowInvalid:
        file.truncate(file.seek(start))
        csv.write_csv(table, file, options(quoting_style="needed"))

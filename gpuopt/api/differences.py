"""`diff`: what changed from one run to another."""

import logging
from pathlib import Path
from typing import Any

from gpuopt.report.block_changes import changes_table
from gpuopt.report.diff_page import BLOCKS, diff_figures
from gpuopt.report.stored import StoredRun, read_summary
from gpuopt.report.write import write_report
from gpuopt.storage.run_folder import check_run_folder, require_other_folder, write_run_folder
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import collected, collecting, warn

_log = logging.getLogger(__name__)


@collecting()
def diff(plan: str | Path, against: str | Path, out: str | Path, *, overwrite: bool = False) -> dict[str, Any]:
    """Set the run in `plan` beside the older one in `against`: what moved, and where the NPV went.

    Writes a table of the blocks and a report into `out`, and returns its summary.
    """
    folders, out = (Path(against), Path(plan)), Path(out)
    for folder in folders:
        require_other_folder(out, folder, "one of the two runs")
        if (task := read_summary(folder).get("task")) not in (None, "operate", "advance"):
            raise GpuoptError(f"{folder}: task={task} made it, and it is no single plan. Give the folder of one.")
    check_run_folder(out, overwrite)
    _log.info("Matching the blocks of %s and %s", *folders)
    old, new = map(StoredRun, folders)
    if len(currencies := {run.spec.report.currency for run in (old, new)} - {""}) > 1:
        warn(f"The runs are in {' and '.join(sorted(currencies))}, and their money is compared as it stands")
    changes = changes_table(old, new)
    summary = {"task": "diff", **diff_figures(old, new, changes), "warnings": collected()}
    write_run_folder(out, None, [(BLOCKS, changes)], summary, overwrite)
    write_report(out)
    return read_summary(out)

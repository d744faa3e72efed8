"""The task that writes a run's report again."""

from pathlib import Path

from gpuopt.report import write
from gpuopt.storage.claims import require_unclaimed


def write_report(folder: str | Path) -> Path:
    """Write a run folder's report again, and for a plan its workbook, without the block files. Returns the report."""
    require_unclaimed(Path(folder))
    return write.write_report(folder)

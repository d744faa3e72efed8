"""How many rows each table of a plan was written with. One that has lost its last lines is still a valid table."""

import json
from contextlib import suppress
from pathlib import Path

from gpuopt.support.warnings import warn

ROWS = "rows"  # in summary.json
_READ_AS_THE_PLAN = ("schedule.csv", "policy.csv", "capex.csv", "rule.csv", "centres.csv", "pushbacks/ramps.csv")


def row_counts(folder: Path) -> dict[str, int]:
    names = [name for name in _READ_AS_THE_PLAN if (folder / name).is_file()]
    return {name: len((folder / name).read_bytes().strip().splitlines()) - 1 for name in names}


def warn_of_lost_rows(folder: Path) -> None:
    """A planner may have deleted them on purpose, so this is no error."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):  # the plan may have no summary
        written = json.loads((folder / "summary.json").read_bytes())[ROWS]
        for name, rows in row_counts(folder).items():
            if name in written and rows < written[name]:
                warn(
                    f"{folder / name}: it has {max(rows, 0):,} rows, and the run wrote {written[name]:,}, so it may "
                    f"have been cut short. Restore it, or if that is meant delete '{ROWS}' from summary.json."
                )

"""Jobs of a sweep that searched the same study: the best of their plans, and the least of their bounds."""

from collections import defaultdict
from typing import Any, NamedTuple

from gpuopt.plans.plan import gap_between

# These change how a plan is sought, and neither what it is worth nor what may bound it.
_SEARCH_SETTINGS = frozenset(
    {"seed", "solver", "start", "time_limit", "iterations", "gap_limit", "precision", "backend", "device", "threads"}
)


class BestOf(NamedTuple):
    setting: str  # of the swept keys that these jobs share
    jobs: list[int]
    job: int  # with the best plan
    objective: float
    bound: float | None

    @property
    def gap(self) -> float | None:
        return gap_between(self.objective, self.bound)


def best_of_each_study(keys: list[str], rows: list[dict[str, Any]]) -> list[BestOf]:
    """One for each study that has several plans. `keys` are the swept ones."""
    of_study = [key for key in keys if key.partition(".")[0] not in _SEARCH_SETTINGS]
    groups = defaultdict(list)
    for row in rows:
        if row["objective"] is not None:
            groups[" ".join(f"{key}={row[key]}" for key in of_study)].append(row)
    found = []
    for setting, group in groups.items():
        best = max(group, key=lambda row: row["objective"])
        bound = min((row["bound"] for row in group if row["bound"] is not None), default=None)
        found.append(BestOf(setting, [row["job"] for row in group], best["job"], best["objective"], bound))
    return [each for each in found if len(each.jobs) > 1]

"""Which studies read the same blocks, and so can share one copy of them."""

import json
from typing import Any

from gpuopt.loading.study import Study
from gpuopt.study.ore import ore_materials
from gpuopt.support.nested import words_in

# The reader looks at these only through what `reading_key` adds. A key that is not listed sets studies apart.
_NOT_READ: dict[str, Any] = dict.fromkeys(
    (
        *("name", "doubts", "report", "constants", "discount_rate", "risk_discount_rate", "history"),
        *("locations", "quantities", "capex", "tax", "working_capital", "opening_working_capital"),
        *("departure", "scenarios", "operation", "risk_aversion", "deterministic"),
    ),
    True,
)
_PUSHBACK_CONSTRAINTS = {"count", "width", "benches_per_period", "active", "min_lead", "max_lead", "min_rate"}
_NOT_READ["mining_width"] = {"cost"}
_NOT_READ["mines"] = {"__all__": {"pushbacks": _PUSHBACK_CONSTRAINTS}}


def reading_key(study: Study) -> tuple[tuple[str, str], ...]:
    """All that its deposits depend on, as text under the names that the user knows."""
    spec, model = study.spec, study.model
    read = spec.model_dump(exclude=_NOT_READ)
    key, words = {name: json.dumps(value, default=str) for name, value in read.items()}, words_in(list(read.values()))
    key |= {f"constants.{name}": str(each.tolist()) for name, each in model.calendar.constants.items() if name in words}
    key["periods"] += str(model.calendar.years.tolist())
    key["folder"], key["report.tonnage"] = str(study.folder.resolve()), spec.tonnage
    key["ore"], key["hard limits"] = str(ore_materials(spec)), str(model.has_hard_limits)
    key["design"] += spec.deterministic.model_dump_json() * (spec.design == "deterministic")
    return tuple(key.items())

"""checkpoint.npz: a search's snapshot on disk, as NumPy arrays and one JSON text, and nothing that could run.

In the text, a piece of state is an object with a "$kind", and an array is {"$array": its name in the archive}. `_KINDS`
gives every key, so the code's own names may change freely. A change of a key or its meaning needs a new FORMAT, a
migration in `_MIGRATIONS`, and a stored checkpoint of that format for the tests.
"""

import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.backend.engine.engine import PricedPlan
from gpuopt.bound.lagrangian.partition import Blend, Proposal
from gpuopt.bound.lagrangian.relaxation import RelaxationState
from gpuopt.bound.lagrangian.trust_region import TrustRegion
from gpuopt.plans.operating_rule import Rule
from gpuopt.plans.plan import Plan
from gpuopt.plans.streams import ShareTable
from gpuopt.problem.clusters import Centres, Clustering, join_clusters
from gpuopt.problem.problem import Problem
from gpuopt.search.annealing.state import CoolingPlace, DefaultState, Relaxed
from gpuopt.search.paper.solver import PaperState
from gpuopt.search.pushbacks.state import Candidate, PushbackState
from gpuopt.search.run.budget import Budget, TraceRow
from gpuopt.search.run.run import Place, ScenarioStep, Snapshot
from gpuopt.search.run.scales import Sizes
from gpuopt.search.solver import Solver
from gpuopt.storage.checkpoint.identity import identity, require_same
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import replacing, writing

FORMAT = 2

Record = dict[str, Any]  # what JSON can hold, with arrays anywhere in it

# Each kind of state: its class, and for each of its keys in the file, the attribute that holds the value.
_KINDS: dict[str, tuple[type, dict[str, str]]] = {
    "snapshot": (Snapshot, {"place": "place", "best": "best", "objective": "objective", "finished": "finished"}),
    "place": (
        Place,
        {"seconds": "seconds", "moves": "moves", "bound": "bound", "no_bound": "no_bound", "trace": "trace"}
        | {"scenario_steps": "scenario_steps", "solver": "solver_state", "random": "random"}
        | {"scenarios": "scenarios", "current": "current"}
        | {"free_objective": "free_objective", "design_bound": "design_bound"},
    ),
    "budget": (Budget, {"time_limit": "time_limit", "iterations": "iterations", "gap_limit": "gap_limit"}),
    "trace row": (
        TraceRow,
        {"seconds": "seconds", "moves": "moves", "scenarios": "scenarios"}
        | {"current": "current", "best": "best", "bound": "bound"},
    ),
    "scenario step": (ScenarioStep, {"scenarios": "scenarios", "objective": "objective"}),
    # A plan's clusterings follow from the centres, which are stored once for all plans.
    "plan": (
        Plan,
        {"period": "period", "policy": "policy", "block_policy": "block_policy"}
        | {"purchases": "purchases", "streams": "streams", "pushback": "pushback", "rule": "rule"},
    ),
    "rule": (Rule, {"stocks": "stocks", "constants": "constants", "coefficients": "coefficients"}),
    "share table": (ShareTable, {"shares": "values"}),
    "priced plan": (PricedPlan, {"plan": "plan", "multipliers": "multipliers"}),
    "paper solver": (
        PaperState,
        {"acceptance": "acceptance", "given": "given", "restarted_at": "restarted_at", "is_stable": "is_stable"},
    ),
    "default solver": (
        DefaultState,
        {"fitted": "fitted", "first_schedule": "first_schedule", "is_given": "is_given"}
        | {"relaxation_began": "relaxation_began", "relaxation": "relaxation", "relaxed": "relaxed"}
        | {"is_proving": "is_proving", "coolings": "coolings", "cooling": "cooling"},
    ),
    "pushback search": (
        PushbackState,
        {"start": "start", "given": "given", "free_search": "free_search", "free": "free"}
        | {"candidates": "candidates", "trials": "trials", "bounded_design": "bounded_design"},
    ),
    "candidate": (
        Candidate,
        {"priced": "priced", "is_feasible": "is_feasible", "merit": "merit"}
        | {"narrow_cost": "narrow_cost", "family": "family"},
    ),
    "cooling": (
        CoolingPlace,
        {"stage": "stage", "moves_left": "moves_left", "sizes": "sizes", "keeps_large_units": "keeps_large_units"},
    ),
    "sizes": (Sizes, {"period_money": "period_money", "block_money": "block_money", "limits": "limits"}),
    "relaxed": (Relaxed, {"start": "start", "budget": "budget", "rivals": "rivals", "is_rough": "is_rough"}),
    "relaxation": (
        RelaxationState,
        {"multipliers": "multipliers", "region": "region", "blend": "blend", "purchases": "purchases"}
        | {"money": "money", "gap": "gap", "proposals": "proposals", "value": "value", "bound": "bound"}
        | {"rounds": "rounds", "is_whole": "is_whole"},
    ),
    "trust region": (TrustRegion, {"radius": "radius", "last_move": "last_move", "held_back": "held_back"}),
    "blend": (Blend, {"group": "group", "mined": "mined"}),
    "proposal": (Proposal, {"schedule": "schedule", "reach": "reach"}),
}
# Only some studies and moments give these keys a value. They are left out where they have none.
_MAY_BE_ABSENT = dict.fromkeys(
    ("pushback", "free_objective", "design_bound", "rule", "rivals", "is_proving", "is_rough", "keeps_large_units")
)
_KIND_OF = {state: kind for kind, (state, _) in _KINDS.items()}
_DAMAGE = (OSError, ValueError, LookupError, TypeError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)


class Checkpoint:
    """The checkpoint file of one problem, solver and seed."""

    def __init__(self, path: Path, problem: Problem, solver: Solver, seed: int) -> None:
        self.path, self._problem, self._identity = path, problem, identity(problem, solver, seed)

    def read(self) -> Snapshot:
        """The saved search, in any format so far. One of another study, solver or seed is refused."""
        record = read_record(self.path)
        try:
            require_same(record["identity"], self._identity, self.path)
            # A saved policy means nothing without the clusters that it was made for.
            clusterings = [
                join_clusters(deposit, {material: Centres(centres, scale) for material, centres, scale in mine})
                for deposit, mine in zip(self._problem.deposits, record["clusters"], strict=True)
            ]
            return _decoded(record["snapshot"], clusterings)
        except _DAMAGE:
            raise _damaged(self.path) from None

    def write(self, snapshot: Snapshot) -> None:
        """Replace the file. A kill at any moment leaves either the old one or the new one."""
        arrays: dict[str, Any] = {}

        def encoded(value: Any) -> Any:
            if isinstance(value, np.generic):
                return value.item()
            if isinstance(value, np.ndarray):
                arrays[name := f"array_{len(arrays)}"] = value
                return {"$array": name}
            if type(value) not in _KIND_OF:
                raise TypeError(f"a checkpoint has no keys for {type(value).__name__}: add them to _KINDS")
            kind = _KIND_OF[type(value)]
            values = {key: getattr(value, attribute) for key, attribute in _KINDS[kind][1].items()}
            return _record(kind, **{k: v for k, v in values.items() if v is not None or k not in _MAY_BE_ABSENT})

        clusters = [
            [[material, each.centres, each.scale] for material, each in clustering.centres.items()]
            for clustering in snapshot.best.plan.clusterings
        ]
        record = {"format": FORMAT, "identity": self._identity, "clusters": clusters, "snapshot": snapshot}
        text = json.dumps(record, default=encoded)
        with writing(self.path.parent), replacing(self.path) as draft, draft.open("wb") as file:
            np.savez(file, state=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_record(path: Path) -> Record:
    """A checkpoint as plain data, migrated to the current format."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            text = arrays["state"].tobytes()
            record = json.loads(text, object_hook=lambda each: arrays[each["$array"]] if "$array" in each else each)
        if record["format"] > FORMAT:
            raise GpuoptError(f"{path}: it is of format {record['format']}, and this gpuopt reads {FORMAT}. Upgrade.")
        while record["format"] < FORMAT:
            record = _MIGRATIONS[record["format"]](record)
    except _DAMAGE:
        raise _damaged(path) from None
    return record


def _damaged(path: Path) -> GpuoptError:
    return GpuoptError(f"{path}: it is damaged, or is no checkpoint. Restore it, or start again.")


def _record(kind: str, /, **values: Any) -> Record:
    return {"$kind": kind, **values}


def _decoded(value: Any, clusterings: list[Clustering]) -> Any:
    if isinstance(value, list):
        return [_decoded(each, clusterings) for each in value]
    if not (isinstance(value, dict) and "$kind" in value):
        return value
    (state, attributes), value = _KINDS[value["$kind"]], _MAY_BE_ABSENT | value
    fields = {attribute: _decoded(value[key], clusterings) for key, attribute in attributes.items()}
    return Plan(clusterings, **fields) if state is Plan else state(**fields)


def _from_format_1(old: Record) -> Record:
    """Format 1 was flat, with no kinds. The solver's state was a mapping of `notes`, which had only the keys so far."""
    notes, is_paper = old["notes"], "steps" in old["notes"]
    columns = ("seconds", "moves", "scenarios", "current", "best", "bound")
    steps = [_record("scenario step", scenarios=count, objective=value) for count, value in notes.get("steps", ())]
    place = _record(
        "place",
        **{key: old[key] for key in ("seconds", "moves", "bound", "no_bound", "random", "scenarios")},
        trace=[_record("trace row", **dict(zip(columns, row, strict=True))) for row in old["trace"]],
        scenario_steps=steps if is_paper else None,
        solver=_paper_1(notes) if is_paper else _default_1(notes) if notes else None,
        current=_priced_plan_1(old["current"]),
    )
    finished = old["finished"] and _record("budget", **old["finished"])
    best = _priced_plan_1(old["best"])
    snapshot = _record("snapshot", place=place, best=best, objective=old["objective"], finished=finished)
    return {"format": 2, "identity": old["identity"], "clusters": old["clusters"], "snapshot": snapshot}


def _plan_1(old: Record) -> Record:
    decisions = {key: old[key] for key in ("period", "policy", "block_policy", "purchases")}
    return _record("plan", **decisions, streams=_record("share table", shares=old["shares"]))


def _priced_plan_1(old: Record) -> Record:
    return _record("priced plan", plan=_plan_1(old), multipliers=old["multipliers"])


def _paper_1(notes: Record) -> Record:
    kept = {key: notes[key] for key in ("acceptance", "is_stable")}
    return _record("paper solver", **kept, given=None, restarted_at=notes["restarted"])


def _default_1(notes: Record) -> Record:
    relaxed = cooling = None
    if "relaxed" in notes:
        seconds, moves = (None if math.isinf(each) else each for each in notes.get("relaxed_within", [math.inf] * 2))
        budget = _record("budget", time_limit=seconds, iterations=moves, gap_limit=None)
        relaxed = _record("relaxed", start=notes["relaxed"] and _priced_plan_1(notes["relaxed"]), budget=budget)
    if old := notes.get("cooling"):
        money = {key: old["scales"][key] for key in ("period_money", "block_money")}
        sizes = _record("sizes", **money, limits=old["scales"]["sizes"])
        cooling = _record("cooling", stage=old["stage"], moves_left=old["moves"], sizes=sizes)
    return _record(
        "default solver",
        fitted=_plan_1(notes["fitted"]),
        first_schedule=notes["own"],
        is_given=notes["is_given"],
        relaxation_began=notes.get("relaxation_began"),
        relaxation=_relaxation_1(notes["relaxation"]) if notes.get("relaxation") else None,
        relaxed=relaxed,
        coolings=notes.get("coolings", 0),
        cooling=cooling,
    )


def _relaxation_1(old: Record) -> Record:
    group, mined = old["blend"]
    return _record(
        "relaxation",
        **{key: old[key] for key in ("multipliers", "purchases", "gap", "value", "bound", "rounds", "is_whole")},
        money=old["size"],
        region=_record("trust region", **{key: old[key] for key in ("radius", "last_move", "held_back")}),
        blend=_record("blend", group=group, mined=mined),
        proposals=[_record("proposal", schedule=schedule, reach=reach) for schedule, reach in old["schedules"]],
    )


_MIGRATIONS = {1: _from_format_1}  # each leads from its format to the next

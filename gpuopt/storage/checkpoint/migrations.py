"""From each older format of the checkpoint to the next."""

import math
from typing import Any

from gpuopt.storage.checkpoint.keys import Record, record_of


def _from_format_1(old: Record) -> Record:
    """Format 1 was flat, with no kinds. The solver's state was a mapping of `notes`, which had only the keys so far."""
    notes, is_paper = old["notes"], "steps" in old["notes"]
    columns = ("seconds", "moves", "scenarios", "current", "best", "bound")
    steps = [record_of("scenario step", scenarios=count, objective=value) for count, value in notes.get("steps", ())]
    place = record_of(
        "place",
        **{key: old[key] for key in ("seconds", "moves", "bound", "no_bound", "random", "scenarios")},
        trace=[record_of("trace row", **dict(zip(columns, row, strict=True))) for row in old["trace"]],
        scenario_steps=steps if is_paper else None,
        solver=_paper_1(notes) if is_paper else _default_1(notes) if notes else None,
        current=_priced_plan_1(old["current"]),
    )
    finished = old["finished"] and record_of("budget", **old["finished"])
    best = _priced_plan_1(old["best"])
    snapshot = record_of("snapshot", place=place, best=best, objective=old["objective"], finished=finished)
    return {"format": 2, "identity": old["identity"], "clusters": old["clusters"], "snapshot": snapshot}


def _plan_1(old: Record) -> Record:
    decisions = {key: old[key] for key in ("period", "policy", "block_policy", "purchases")}
    return record_of("plan", **decisions, streams=record_of("share table", shares=old["shares"]))


def _priced_plan_1(old: Record) -> Record:
    return record_of("priced plan", plan=_plan_1(old), multipliers=old["multipliers"])


def _paper_1(notes: Record) -> Record:
    kept = {key: notes[key] for key in ("acceptance", "is_stable")}
    return record_of("paper solver", **kept, given=None, restarted_at=notes["restarted"])


def _default_1(notes: Record) -> Record:
    relaxed = cooling = None
    if "relaxed" in notes:
        seconds, moves = (None if math.isinf(each) else each for each in notes.get("relaxed_within", [math.inf] * 2))
        budget = record_of("budget", time_limit=seconds, iterations=moves, gap_limit=None)
        relaxed = record_of("relaxed", start=notes["relaxed"] and _priced_plan_1(notes["relaxed"]), budget=budget)
    if old := notes.get("cooling"):
        money = {key: old["scales"][key] for key in ("period_money", "block_money")}
        sizes = record_of("sizes", **money, limits=old["scales"]["sizes"])
        cooling = record_of("cooling", stage=old["stage"], moves_left=old["moves"], sizes=sizes)
    return record_of(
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
    return record_of(
        "relaxation",
        **{key: old[key] for key in ("multipliers", "purchases", "gap", "value", "bound", "rounds", "is_whole")},
        money=old["size"],
        region=record_of("trust region", **{key: old[key] for key in ("radius", "last_move", "held_back")}),
        blend=record_of("blend", group=group, mined=mined),
        proposals=[record_of("proposal", schedule=schedule, reach=reach) for schedule, reach in old["schedules"]],
    )


def _from_format_2(old: Record) -> Record:
    """A design was a bare array, and what one solver alone finds was kept in the place, beside the solver's state."""

    def migrated(value: Any) -> Any:
        if isinstance(value, list):
            return [migrated(each) for each in value]
        if not (isinstance(value, dict) and "$kind" in value):
            return value
        new = {key: migrated(each) for key, each in value.items()}
        if new["$kind"] == "plan" and "pushback" in new:
            new["pushbacks"] = record_of("pushback design", pushback=new.pop("pushback"))
        if new.get("bounded_design") is not None:
            new["bounded_design"] = record_of("pushback design", pushback=new["bounded_design"])
        for key in ("scenario_steps", "free_objective", "design_bound") if new["$kind"] == "place" else ():
            if (found := new.pop(key, None)) is not None:
                new["solver"][key] = found
        return new

    return old | {"format": 3, "snapshot": migrated(old["snapshot"])}


MIGRATIONS = {1: _from_format_1, 2: _from_format_2}  # each leads from its format to the next

"""Every key of a checkpoint, so that the code's own names may change freely.

A change of a key or its meaning needs a new FORMAT, a migration, and a stored checkpoint of that format for the tests.
"""

from typing import Any

from gpuopt.blocks.centre_lines import CentreLine
from gpuopt.bound.lagrangian.partition import ConvexCombination, Proposal
from gpuopt.bound.lagrangian.relaxation import RelaxationState
from gpuopt.bound.lagrangian.trust_region import TrustRegion
from gpuopt.plans.operating_rule import OperatingRule
from gpuopt.plans.plan import Plan, PricedPlan
from gpuopt.plans.streams import ShareTable
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.search.annealing.alternatives import Contender
from gpuopt.search.annealing.state import AnnealingPlace, DefaultState, Relaxed
from gpuopt.search.paper.solver import PaperState, ScenarioStep
from gpuopt.search.pushbacks.state import PushbackState, ScheduledDesign
from gpuopt.search.run.budget import Budget, TraceRow
from gpuopt.search.run.scales import Sizes
from gpuopt.search.run.snapshot import Place, Snapshot

Record = dict[str, Any]  # what JSON can hold, with arrays anywhere in it
# Each kind of state: its class, and for each of its keys in the file, the attribute that holds the value.
KINDS: dict[str, tuple[type, dict[str, str]]] = {
    "snapshot": (Snapshot, {"place": "place", "best": "best", "objective": "objective", "finished": "finished"}),
    "place": (
        Place,
        {"seconds": "seconds", "moves": "moves", "bound": "bound", "no_bound": "no_bound", "trace": "trace"}
        | {"solver": "solver_state", "random": "random"}
        | {"scenarios": "scenarios", "current": "current"},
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
        | {"purchases": "purchases", "streams": "streams", "pushbacks": "pushbacks", "rule": "rule"},
    ),
    "pushback design": (PushbackDesign, {"pushback": "pushback", "ramps": "ramps"}),
    "ramp": (CentreLine, {"pushback": "pushback", "ramp": "number", "points": "points", "first_block": "first_block"}),
    "rule": (OperatingRule, {"stocks": "states", "constants": "constants", "coefficients": "coefficients"}),
    "share table": (ShareTable, {"shares": "values"}),
    "priced plan": (PricedPlan, {"plan": "plan", "multipliers": "multipliers"}),
    "paper solver": (
        PaperState,
        {"acceptance": "acceptance", "given": "given", "restarted_at": "restarted_at", "is_stable": "is_stable"}
        | {"scenario_steps": "scenario_steps"},
    ),
    "default solver": (
        DefaultState,
        {"fitted": "fitted", "first_schedule": "first_schedule", "is_given": "is_given"}
        | {"relaxation_began": "relaxation_began", "relaxation": "relaxation", "relaxed": "relaxed"}
        | {"is_proving": "is_proving", "coolings": "annealing_runs", "cooling": "annealing"}
        | {"contenders": "contenders", "borrowed": "borrowed", "shortfall": "shortfall"},
    ),
    "pushback search": (
        PushbackState,
        {"start": "start", "given": "given", "free_search": "free_search", "free": "free"}
        | {"candidates": "best_designs", "trials": "candidates", "bounded_design": "bounded_design"}
        | {"free_objective": "free_objective", "design_bound": "design_bound", "contenders": "contenders"}
        | {"guides": "guides", "ramp_cost": "ramp_cost"},
    ),
    "contender": (
        Contender,
        {"group": "group", "option": "option", "start": "start", "bound": "bound"}
        | {"objective": "objective", "is_tried": "is_tried"},
    ),
    "candidate": (
        ScheduledDesign,
        {"priced": "priced", "is_feasible": "is_feasible", "merit": "merit"}
        | {"narrow_cost": "narrow_cost", "family": "family"},
    ),
    "cooling": (
        AnnealingPlace,
        {"stage": "stage", "moves_left": "moves_left", "sizes": "sizes", "keeps_large_units": "keeps_large_units"},
    ),
    "sizes": (Sizes, {"period_money": "period_money", "block_money": "block_money", "limits": "limits"}),
    "relaxed": (Relaxed, {"start": "start", "budget": "budget", "rivals": "rivals", "is_rough": "is_rough"}),
    "relaxation": (
        RelaxationState,
        {"multipliers": "multipliers", "region": "region", "blend": "combination", "purchases": "purchases"}
        | {"money": "money", "gap": "gap", "proposals": "proposals", "value": "value", "bound": "bound"}
        | {"rounds": "rounds", "is_whole": "is_whole"},
    ),
    "trust region": (TrustRegion, {"radius": "radius", "last_move": "last_move", "held_back": "held_back"}),
    "blend": (ConvexCombination, {"group": "group", "mined": "mined"}),
    "proposal": (Proposal, {"schedule": "schedule", "reach": "reach"}),
}
# Only some studies and moments give these keys a value. They are left out where they have none.
MAY_BE_ABSENT = dict.fromkeys(
    (
        "pushbacks",
        "free_objective",
        "design_bound",
        "rule",
        "rivals",
        "is_proving",
        "is_rough",
        "keeps_large_units",
        "contenders",
        "ramps",
        "guides",
        "ramp_cost",
        "borrowed",
        "shortfall",
    )
)


def record_of(kind: str, /, **values: Any) -> Record:
    return {"$kind": kind, **values}

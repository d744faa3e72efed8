"""The paths that a block-scenario can take through locations and periods, as steps for kernels/bound/routing.cuh.

A node is a block-scenario about to leave its mine, or lying in a stockpile with what processors have left of it. A step
is an arc in one period. Node 0 is the end of every path, and a node's steps come after those of the nodes that it leads
to.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuopt.bound.linear.linear_model import FlowArc, LinearModel
from gpuopt.native.binding import Struct
from gpuopt.support.arrays import Array, Floats, Ints

_NO_EFFECT = -1
_MOST_STATES = 20_000

STEP = Struct(
    "Step",
    node="int",  # where the step begins
    target="int",  # where it ends
    effect="int",  # its place in `effects`, or _NO_EFFECT
    is_first="int",  # whether it is its node's first step
)

State = tuple[str | None, tuple[float, ...]]  # a stockpile, or None before mining; and each attribute's remaining share


class TooManyPaths(Exception):
    """A loop through a stockpile and a changing recovery doubles the states with every period."""


@dataclass(frozen=True)
class Paths:
    """The steps of M kinds of block-scenario, one kind after the other."""

    steps: Array  # of STEP
    first_step: Ints  # (M,)
    last_step: Ints  # (M, T) where the steps end that a block-scenario needs if it starts in that period
    entry: Ints  # (M, T) the node at which such a block-scenario starts
    effects: Floats  # (P, effects, A, outputs) per unit that started
    effect_period: Ints
    nodes: int


def build_paths(model: LinearModel, starts: list[list[int]], empties_piles: bool = False) -> Paths:
    """Every path that a block-scenario can take. `starts` lists, for each kind of block-scenario, the arcs by which it
    can begin. With `empties_piles`, no block-scenario stays in a stockpile for good if it has a way out."""
    periods, price_paths, _, attributes, outputs = model.effects.shape
    whole: State = None, (1.0,) * (price_paths * attributes)
    leaving = {arc.pile: _arcs_from(model.arcs, arc.pile) for arc in model.arcs if arc.pile}
    effect_number: dict[tuple[int, int, tuple[float, ...]], int] = {}
    has_effect = np.asarray(model.effects.any(axis=(1, 3, 4)))

    def options(t: int, state: State, first_arcs: list[int]) -> list[tuple[int, State | None]]:
        found: list[tuple[int, State | None]] = []
        for j in leaving[state[0]] if state[0] else first_arcs:
            pile, left = model.arcs[j].pile, tuple((model.recovered[t, :, j].ravel() * state[1]).tolist())
            found.append((j, (pile, left) if pile and t + 1 < periods else None))
        is_due = empties_piles and state[0] and t + 1 == periods
        return [each for each in found if not (is_due and model.arcs[each[0]].pile)] or found

    steps: list[tuple[int, int, int, bool]] = []
    first_step, most_nodes = [], 1
    last_step, entry = np.zeros((2, len(starts), periods), dtype=np.int32)
    for kind, first_arcs in enumerate(starts):
        layers = [{whole: options(0, whole, first_arcs)}]
        for t in range(1, periods):
            reached = [whole, *(state for each in layers[-1].values() for _, state in each if state)]
            layers.append({state: options(t, state, first_arcs) for state in dict.fromkeys(reached)})
            if sum(map(len, layers)) > _MOST_STATES:
                raise TooManyPaths
        first_step.append(len(steps))
        node_of: dict[tuple[int, State | None], int] = {}
        for t in reversed(range(periods)):
            for state, choices in layers[t].items():
                node = node_of[t, state] = len(node_of) + 1
                for j, target in choices:
                    key = t, j, state[1]
                    effect = effect_number.setdefault(key, len(effect_number)) if has_effect[t, j] else _NO_EFFECT
                    steps.append((node, node_of.get((t + 1, target), 0), effect, j == choices[0][0]))
            last_step[kind, t], entry[kind, t] = len(steps), node_of[t, whole] if first_arcs else 0
        most_nodes = max(most_nodes, len(node_of) + 1)
    effects = np.array(
        [model.effects[t, :, j] * np.reshape(left, (price_paths, -1, 1)) for t, j, left in effect_number]
    )
    return Paths(
        steps=np.array(steps, dtype=STEP.dtype),
        first_step=np.array(first_step, dtype=np.int32),
        last_step=last_step,
        entry=entry,
        effects=np.ascontiguousarray(effects.reshape(-1, price_paths, attributes, outputs).swapaxes(0, 1)),
        effect_period=np.array([t for t, _, _ in effect_number], dtype=np.int32),
        nodes=most_nodes,
    )


def _arcs_from(arcs: list[FlowArc], *places: str) -> list[int]:
    return [j for j, arc in enumerate(arcs) if arc.places[: len(places)] == places]


def arcs_from(arcs: list[FlowArc], starts: Sequence[tuple[str, ...]]) -> list[int]:
    """The numbers of the arcs that begin with any of these runs of places."""
    return [j for places in starts for j in _arcs_from(arcs, *places)]

"""How much room a search needs on its device."""

from dataclasses import dataclass

from gpuopt.backend.device import Device
from gpuopt.backend.flow import FlowGraph
from gpuopt.backend.layout import Target, total_bytes
from gpuopt.backend.packing import first_cells, purchase_offers
from gpuopt.backend.source import constants
from gpuopt.model.problem import Problem


@dataclass(frozen=True)
class Capacity:
    """The room to make for a search. With no windows, plans can be valued and their streams tuned, but not annealed."""

    chains: int = 1  # plans that are annealed side by side
    windows: int = 0  # groups of periods that one chain anneals in parallel
    particles: int = 0
    largest_move: int = 0  # blocks
    loss_samples: int = 1000  # worsening moves that are remembered, for each neighbourhood
    tiles: int = 1  # into which each window may be divided in space


def bytes_needed(problem: Problem, device: Device, precision: str, capacity: Capacity) -> int:
    """The size of all the kernels' arrays together."""
    target = device.target(precision, problem.scenarios)
    sizes = axis_sizes(problem, FlowGraph(problem.spec, problem.calendar, problem.network), target, capacity)
    return total_bytes(sizes, target)


def axis_sizes(problem: Problem, flow: FlowGraph, target: Target, capacity: Capacity) -> dict[str, int]:
    """The length of every axis that layout.py names."""
    packs = -(-problem.scenarios // target.width)
    return constants(flow, target) | {
        "blocks": problem.blocks,
        "arc_starts": problem.blocks + 1,
        "cells": int(first_cells(problem)[-1]),
        "arcs": sum(len(deposit.precedence.lower) for deposit in problem.deposits),
        "pattern_steps": max(len(deposit.precedence.pattern) for deposit in problem.deposits),
        "periods": problem.periods,
        "dates": problem.periods + 1,
        "packs": packs,
        "clusters": len(problem.network.clusters),
        "totals": len(problem.network.clusters) + len(problem.network.routes) * bool(problem.network.per_block),
        "offers": len(purchase_offers(problem)),
        "lots": flow.has_rule * (len(problem.network.clusters) + len(problem.network.splits)),
        "desks": flow.has_rule * max(capacity.chains, capacity.particles) * packs,
        "chains": capacity.chains,
        "slots": capacity.chains + 1,
        "windows": capacity.windows,
        "tasks": capacity.windows * capacity.tiles,
        "copies": capacity.chains * capacity.tiles,
        "tiled_blocks": problem.blocks * (capacity.tiles > 1),
        "tiled_cells": int(first_cells(problem)[-1]) * (capacity.tiles > 1),
        "tile_ends": capacity.tiles + 1,
        "particles": capacity.particles,
        "largest_move": capacity.largest_move,
        "hash_slots": max(1 << (2 * capacity.largest_move - 1).bit_length(), 16),
        "loss_samples": capacity.loss_samples,
        "mine_ends": len(problem.deposits) + 1,
        **dict.fromkeys(("design_blocks", "positions", "pushbacks", "pushback_ends", "probes"), 0),  # Memory.resize
    }

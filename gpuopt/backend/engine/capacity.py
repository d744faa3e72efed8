"""How much room a search needs on its device."""

from dataclasses import dataclass, replace

from gpuopt.backend.codegen.layout import BLOCK_FIELDS, Target, total_bytes
from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.packing import first_cells, purchase_offers
from gpuopt.backend.engine.program import Program

_MOST_CANDIDATES = 30_000  # a claim on a block has 15 bits for its move slot


@dataclass(frozen=True)
class Capacity:
    """The room to make for a search. With no windows, plans can be valued and their streams tuned, but not annealed."""

    chains: int = 1  # plans that are annealed side by side
    windows: int = 0  # groups of periods that one chain anneals in parallel
    particles: int = 0
    largest_move: int = 0  # blocks
    loss_samples: int = 1000  # worsening moves that are remembered, for each neighbourhood
    tiles: int = 1  # into which each window may be divided in space
    candidates: int = 24  # moves that one chain prices at once, on a device that anneals in rounds
    tries: int = 1  # moves that each of those may try in a round, until it accepts one

    def filling(self, program: Program, teams: int, candidates: int) -> "Capacity":
        """With about so many candidates, and the chains that it then takes to give each of these teams a move slot."""
        tasks, most = self.windows * self.tiles, program.most_chains
        candidates = min(max(candidates, tasks), _MOST_CANDIDATES)
        wanted = min(-(-teams // candidates), most)
        move_slots = max(min(candidates, -(-teams // wanted)) // tasks, 1) * tasks
        return replace(self, chains=max(min(teams // move_slots, most), 1), candidates=move_slots)

    def chain_move_slots(self, in_rounds: bool) -> int:
        """The moves that one chain has room for at once: at least one for each tile of each window."""
        return max(self.windows * self.tiles, self.candidates if in_rounds and self.windows else 0)


def bytes_needed(program: Program, device: Device, precision: str, capacity: Capacity, with_blocks: bool = True) -> int:
    """The size of all the kernels' arrays together."""
    target = device.target(precision, program.problem.scenarios)
    sizes = axis_sizes(program, target, capacity)
    return total_bytes(sizes, target, without=() if with_blocks else BLOCK_FIELDS)


def as_far_as_it_fits(program: Program, device: Device, precision: str, capacity: Capacity, share: float) -> Capacity:
    """With fewer chains, and then fewer candidates, until it needs no more than this share of the free memory."""
    room = share * device.free_bytes()

    def fitted(capacity: Capacity, field: str) -> Capacity:
        if (most := getattr(capacity, field)) == 1:
            return capacity
        few, many = (bytes_needed(program, device, precision, replace(capacity, **{field: n})) for n in (1, most))
        if many <= room or many == few:
            return capacity
        return replace(capacity, **{field: max(int(1 + (most - 1) * (room - few) / (many - few)), 1)})

    return fitted(fitted(capacity, "chains"), "candidates")


def axis_sizes(program: Program, target: Target, capacity: Capacity) -> dict[str, int]:
    """The length of every axis that layout.py names."""
    problem = program.problem
    packs = -(-problem.scenarios // target.width)
    chain_move_slots = capacity.chain_move_slots(target.in_rounds)
    move_slots = capacity.chains * chain_move_slots
    by_period = problem.periods if target.in_rounds and move_slots else 1
    return program.constants(target) | {
        "blocks": problem.blocks,
        "departing_blocks": problem.blocks * bool(problem.departure),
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
        **program.own_axes(max(capacity.chains * by_period, capacity.particles) * packs),
        "chains": capacity.chains,
        "slots": capacity.chains + 1,
        "windows": capacity.windows,
        "chain_move_slots": chain_move_slots,
        "move_slots": move_slots,
        "round_move_slots": move_slots * target.in_rounds,
        "round_cells": int(first_cells(problem)[-1]) * bool(move_slots) * target.in_rounds,
        "scratches": move_slots if target.in_rounds else capacity.chains * capacity.tiles,
        "copies": capacity.chains * capacity.tiles,
        "tiled_blocks": problem.blocks * (capacity.tiles > 1),
        "deferring_cells": int(first_cells(problem)[-1]) * (capacity.tiles > 1 or target.in_rounds),
        "tile_ends": capacity.tiles + 1,
        "particles": capacity.particles,
        "largest_move": capacity.largest_move,
        "hash_slots": max(1 << (2 * capacity.largest_move - 1).bit_length(), 16),
        "loss_samples": capacity.loss_samples,
        "mine_ends": len(problem.deposits) + 1,
        **dict.fromkeys(
            ("order_tables", "design_blocks", "positions", "rated_positions", "pushbacks", "pushback_ends", "probes"), 0
        ),  # Memory.resize
    }

"""The launches that each of the engine's larger tasks comes to: one on a CPU, and many small ones on a GPU."""

from typing import Protocol

import numpy as np

from gpuopt.backend.codegen.layout import Launch
from gpuopt.backend.engine.memory import Memory

_SLICE_BLOCKS = 64, 4096  # in a task: no fewer where the device is full anyway, and never more


class Launching(Protocol):
    """Each call takes the settings of its launches, with a first seed."""

    def sum_totals(self, launch: Launch) -> None:
        """Sum every chain's totals: afresh, or after a batch that `defers_totals`."""

    def anneal(self, moves: int, launch: Launch) -> int:
        """Have every chain try about so many moves, and return how many the first did."""

    def tune_streams(self, launch: Launch) -> None:
        """Take the gradient steps on every chain, and score it."""

    def probe(self, launch: Launch) -> None:
        """Value the probes on the first chain."""


class SerialLaunching:
    """For kernels/anneal/anneal.cuh and totals_by_period.cuh."""

    def __init__(self, memory: Memory) -> None:
        self._memory, self._chains = memory, memory.sizes["chains"]

    def sum_totals(self, launch: Launch) -> None:
        kernel = "catch_up" if launch.defers_totals else "accumulate"
        self._memory.launch(kernel, self._chains * self._memory.sizes["periods"], launch)

    def anneal(self, moves: int, launch: Launch) -> int:
        tasks = launch.windows * launch.tiles
        launch.candidates, launch.rounds = 1, -(-moves // tasks)
        self._memory.launch("anneal_linear" if launch.is_linear else "anneal", self._chains * tasks, launch)
        return launch.rounds * tasks

    def tune_streams(self, launch: Launch) -> None:
        launch.end_pass = launch.steps + 1 + launch.keep_best
        self._memory.launch("tune_streams", self._chains * launch.packs, launch)

    def probe(self, launch: Launch) -> None:
        launch.windows, launch.candidates = self._memory.sizes["windows"], 1
        self._memory.write("owner", [date % launch.windows for date in range(self._memory.sizes["dates"])])
        self._memory.launch("probe", launch.windows, launch)


class RoundLaunching:
    """For kernels/anneal/rounds.cuh, stream_steps.cuh and totals_by_slice.cuh."""

    def __init__(self, memory: Memory, teams: int, tries: int) -> None:
        self._memory, self._chains, self._tries = memory, memory.sizes["chains"], tries
        blocks, (fewest, most) = memory.sizes["blocks"], _SLICE_BLOCKS
        slices = max(min(-(-teams // self._chains), blocks // fewest), -(-blocks // most), 1)
        self._slices = 1 if memory.device.is_host else slices  # the host has no atomic additions

    def sum_totals(self, launch: Launch) -> None:
        periods, launch.slices = self._chains * self._memory.sizes["periods"], self._slices
        self._memory.launch("clear_totals", periods, launch)
        self._memory.launch("add_slice", self._chains * self._slices, launch)
        self._memory.launch("route_totals", periods, launch)

    def anneal(self, moves: int, launch: Launch) -> int:
        memory, tasks = self._memory, launch.windows * launch.tiles
        each = max(-(-moves // tasks), 1)
        launch.candidates = min(memory.sizes["chain_move_slots"] // tasks, each)
        launch.tries = min(self._tries, each // launch.candidates)
        rounds = -(-each // (launch.candidates * launch.tries))
        turns, move_slots = self._chains * tasks, self._chains * tasks * launch.candidates
        pricing = "price_linear_moves" if launch.is_linear else "price_moves"
        committing = (
            {"test_moves": move_slots, "make_moves": move_slots} if launch.commits_at_once else {"commit_moves": turns}
        )
        memory.launch("open_windows", turns, launch)
        for kernel in ("count_boundary", "list_boundary") if launch.moves_blocks else ():
            memory.launch(kernel, move_slots, launch)
        for number, seed in enumerate(np.random.PCG64(launch.seed).random_raw(rounds).tolist()):
            launch.round, launch.seed = number, seed
            for kernel, count in {pricing: move_slots, **committing}.items():
                memory.launch(kernel, count, launch)
        if launch.is_linear and not launch.defers_totals:
            memory.launch("route_totals", self._chains * memory.sizes["periods"], launch)
        if launch.tries == 1:
            return rounds * tasks * launch.candidates
        return int(memory.read("tried", slice(tasks * launch.candidates)).sum())

    def tune_streams(self, launch: Launch) -> None:
        """A pass through the periods one by one is slow. It takes the first step, and all where the best is kept: steps
        side by side come less close to an optimum."""
        members, periods = self._chains * launch.packs, self._memory.sizes["periods"]
        for number in range(launch.steps + 1 + launch.keep_best):
            if number == 0 or number >= launch.steps or launch.keep_best:
                launch.first_pass, launch.end_pass = number, number + 1
                self._memory.launch("tune_streams", members, launch)
                continue
            for parity in range(min(periods, 2)):
                launch.round = parity
                self._memory.launch("step_streams", members * len(range(parity, periods, 2)), launch)

    def probe(self, launch: Launch) -> None:
        memory = self._memory
        launch.windows, launch.candidates, launch.is_linear = 1, 1, memory.program.is_linear
        memory.write("owner", 0)
        memory.launch("open_windows", 1, launch)
        launch.candidates = memory.sizes["move_slots"]
        memory.launch("probe", launch.candidates, launch)

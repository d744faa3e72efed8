"""A program on one device. This is all that a solver sees of it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpuopt.backend.devices.device import Device
from gpuopt.backend.devices.dividing import divided
from gpuopt.backend.engine.block_arrays import BlockArrays, can_share_blocks
from gpuopt.backend.engine.capacity import Capacity, as_far_as_it_fits, bytes_needed
from gpuopt.backend.engine.controller import Controller
from gpuopt.backend.engine.kernels import Kernels
from gpuopt.backend.engine.memory import Memory
from gpuopt.backend.engine.mover import Mover
from gpuopt.backend.engine.program import Program
from gpuopt.backend.engine.scorer import Scorer
from gpuopt.backend.engine.slots import Slots
from gpuopt.backend.engine.swarm import Swarm
from gpuopt.backend.engine.weights import ScenarioWeights
from gpuopt.model.indicators import indicators_of
from gpuopt.problem.clusters import Clustering


class Engine:
    """Its parts each have one job, and share the device's memory."""

    def __init__(
        self,
        program: Program,
        clusterings: list[Clustering],
        device: Device,
        precision: str,
        capacity: Capacity,
        seed: int = 0,
        controller: Callable[[Kernels], Controller] = Controller,
        blocks: BlockArrays | None = None,
    ) -> None:
        self.program, self.problem, self.clusterings = program, program.problem, clusterings
        self._memory = Memory(program, clusterings, device, precision, capacity, blocks)
        self.device, self.capacity, self.chains = self._memory.device, capacity, capacity.chains
        self._kernels = kernels = Kernels(self._memory, capacity.tries, seed)
        self.controller, self.weights = controller(kernels), ScenarioWeights(kernels)
        self.slots = Slots(kernels, clusterings, self.weights, self.controller)
        self.scorer = Scorer(kernels, self.weights, self.controller)
        self.mover, self.swarm = Mover(kernels, capacity, self.slots), Swarm(kernels, capacity)
        self.in_rounds, self.teams = self._memory.target.in_rounds, device.teams(self.problem.scenarios)
        self.has_stock, self.indicators = bool(program.flow.inputs.stocks), indicators_of(self.problem.model)

    @property
    def scenarios(self) -> int:
        """Those in use."""
        return self._kernels.scenarios

    @property
    def random(self) -> np.random.Generator:
        """The search's one generator. Each launch takes a seed from it."""
        return self._kernels.random

    def reseed(self, seed: int) -> None:
        self._kernels.random = np.random.default_rng(seed)

    def draw_seed(self) -> int:
        return self._kernels.draw_seed()

    def side_by_side(self, most: int, candidates: int = 1, tries: int = 1) -> "list[Engine]":
        """New engines that share this one's device, its blocks and half of the free memory, and one at least. A CPU's
        threads are divided among engines of one chain. A GPU gets one, with as many chains of these candidates as fill
        it."""
        device, precision, problem = self.device, self._memory.target.precision, self.problem
        capacity = replace(self.capacity, chains=1, particles=0, tiles=1, tries=tries)
        if self.in_rounds:
            capacity, most = capacity.filling(self.program, self.teams, candidates), 1
            capacity = as_far_as_it_fits(self.program, device, precision, capacity, share=0.5)
        blocks = self._memory.blocks if can_share_blocks(self.program) else None
        room = device.free_bytes() / 2 / bytes_needed(self.program, device, precision, capacity, with_blocks=not blocks)
        engines = []
        for each in divided(device, int(min(most, room))):
            own = replace(capacity, windows=min(capacity.windows, each.teams(problem.scenarios)))
            engines.append(
                Engine(self.program, self.clusterings, each, precision, own, 0, type(self.controller), blocks)
            )
        return engines

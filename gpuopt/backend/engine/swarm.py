"""The particles of the swarm on one chain's streams, on the device."""

from typing import Any

import numpy as np

from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.kernels import Kernels
from gpuopt.backend.engine.packing import unpacked
from gpuopt.support.arrays import Floats


class Swarm:
    def __init__(self, kernels: Kernels, capacity: Capacity) -> None:
        self._kernels, self._memory, self._problem, self._capacity = kernels, kernels.memory, kernels.problem, capacity

    def scatter(self, chain: int, spread: float) -> None:
        """Draw the particles around a chain's streams: from on them, at a `spread` of 0, to anywhere, at 1."""
        self._launch("swarm_scatter", chain, spread=spread)

    def move(self, chain: int, inertia: float, own_pull: float, global_pull: float, per_scenario: bool) -> None:
        """Update each particle's best, by scenario or by their mean, and move it one step. The chain's own streams are
        the swarm's best."""
        pulls = {"inertia": inertia, "own_pull": own_pull, "global_pull": global_pull}
        self._launch("swarm_move", chain, per_scenario=per_scenario, **pulls)

    def evaluate(self, chain: int) -> None:
        """Value every particle in every scenario, in one launch."""
        self._launch("swarm_evaluate", chain)

    def keep_bests(self, chain: int, per_scenario: bool) -> None:
        """Give the chain the best position that any particle has had: by scenario, or by their mean."""
        settings = {
            "particles": self._capacity.particles,
            "slices": self._problem.periods if self._memory.target.in_rounds else 1,
        }
        self._kernels.launch_by_pack(
            "swarm_select", settings["slices"], first_chain=chain, per_scenario=per_scenario, **settings
        )

    def fitness(self) -> Floats:
        """(particles, scenarios in use): the objectives before purchases, from the last `evaluate`."""
        return (
            self._memory.read("fitness")
            .reshape(self._capacity.particles, -1)[:, : self._kernels.scenarios]
            .astype(np.float64)
        )

    def shares(self) -> Floats:
        """(T, streams, particles, S): where the particles are."""
        by_particle = unpacked(self._memory.read("position").swapaxes(1, 2), self._problem.scenarios)
        return by_particle.transpose(1, 2, 0, 3).astype(np.float64)

    def _launch(self, kernel: str, chain: int, **settings: Any) -> None:
        particles = self._capacity.particles
        self._kernels.launch_by_pack(kernel, particles, first_chain=chain, particles=particles, **settings)

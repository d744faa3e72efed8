"""Launching a program's kernels, each with a seed of its own."""

from typing import Any

import numpy as np

from gpuopt.backend.codegen.layout import Launch
from gpuopt.backend.engine.launching import Launching, RoundLaunching, SerialLaunching
from gpuopt.backend.engine.memory import Memory


class Kernels:
    """What the parts of an engine share."""

    def __init__(self, memory: Memory, tries: int, seed: int) -> None:
        self.memory, self.problem, self.chains = memory, memory.program.problem, memory.sizes["chains"]
        self.random = np.random.default_rng(seed)
        self.scenarios = self.problem.scenarios  # in use
        teams = memory.device.teams(self.problem.scenarios)
        self.launching: Launching = (
            RoundLaunching(memory, teams, tries) if memory.target.in_rounds else SerialLaunching(memory)
        )

    @property
    def packs(self) -> int:
        """Those in use."""
        return -(-self.scenarios // self.memory.target.width)

    def draw_seed(self) -> int:
        return int(self.random.bit_generator.random_raw())

    def settings(self, **settings: Any) -> Launch:
        """Those of the next launch."""
        return Launch(seed=self.draw_seed(), packs=self.packs, **settings)

    def launch_by_pack(self, kernel: str, members: int, **settings: Any) -> None:
        """With a task for each member and pack."""
        self.memory.launch(kernel, members * self.packs, self.settings(**settings))

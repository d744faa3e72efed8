"""The particle swarm's outer loop (section 4.1)."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from gpuopt.backend.engine.engine import Engine
from gpuopt.study.validation import Section
from gpuopt.support.parameters import Count, Factor

_MOST_PARTICLES = 10_000
_CHECK_EVERY = 5  # steps; a check makes the host wait for the device


class SwarmSettings(Section):
    """`solver.swarm`: equations 25 to 28, with the values of section 5.2."""

    particles: Annotated[int, Field(ge=2, le=_MOST_PARTICLES)] = 15
    inertia: Factor = 0.8  # the share of its velocity that a particle keeps
    own_pull: Factor = 0.4  # towards its own best
    global_pull: Factor = 1.2  # towards the swarm's best
    tolerance: Factor = 0.001  # a flight ends once the particles' values agree to this share
    steps: Count = 100  # or after so many steps

    def filling(self, teams: int) -> int:
        """The particles for a device of so many teams: one for each, unless the user has chosen their number."""
        return (
            self.particles if "particles" in self.model_fields_set else min(max(self.particles, teams), _MOST_PARTICLES)
        )


class Flight(NamedTuple):
    """The last arguments of `fly_swarm`. These are the paper's."""

    per_scenario: bool = False
    spread: float = 1


def fly_swarm(engine: Engine, chain: int, settings: SwarmSettings, per_scenario: bool, spread: float) -> None:
    """Improve a chain's streams. `spread` is 1 for particles drawn anywhere, and less to draw them near the chain."""
    if not engine.problem.network.streams:
        return
    engine.swarm.scatter(chain, spread)
    for step in range(settings.steps + 1):
        if step:
            engine.swarm.move(chain, settings.inertia, settings.own_pull, settings.global_pull, per_scenario)
        engine.swarm.evaluate(chain)
        engine.swarm.keep_bests(chain, per_scenario)
        if step and step % _CHECK_EVERY == 0:
            fitness = engine.swarm.fitness().mean(axis=1)
            if np.ptp(fitness) <= settings.tolerance * abs(fitness.max()):
                return

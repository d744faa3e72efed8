"""The particle swarm's outer loop (section 4.1)."""

import numpy as np

from gpuopt.backend.engine import Engine
from gpuopt.search.settings import SwarmSettings

_CHECK_EVERY = 5  # steps; a check makes the host wait for the device


def fly_swarm(engine: Engine, chain: int, settings: SwarmSettings, per_scenario: bool, spread: float) -> None:
    """Improve a chain's streams. `spread` is 1 for particles drawn anywhere, and less to draw them near the chain."""
    if not engine.problem.network.streams:
        return
    pulls = {"inertia": settings.inertia, "own_pull": settings.own_pull, "global_pull": settings.global_pull}
    engine.swarm_launch("swarm_scatter", chain, spread=spread)
    for step in range(settings.steps + 1):
        if step:
            engine.swarm_launch("swarm_move", chain, **pulls)
        engine.swarm_launch("swarm_evaluate", chain)
        engine.swarm_launch("swarm_select", chain, per_scenario=per_scenario)
        if step and step % _CHECK_EVERY == 0:
            fitness = engine.particle_fitness().mean(axis=1)
            if np.ptp(fitness) <= settings.tolerance * abs(fitness.max()):
                return

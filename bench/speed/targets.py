"""The kernels' speed targets on the copper case, as ratios within one run."""

import time

import numpy as np

from bench.harness.copper import copper_engine, copper_study, fit, move_to_stage, prepared
from bench.harness.output import Goal, print_goals, print_table, seconds_per_call
from gpuopt.backend.codegen.moves import MoveKind
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.engine.engine import Engine
from gpuopt.plans import reference
from gpuopt.plans.plan import Plan, stream_shares
from gpuopt.problem.problem import Problem

_NUMPY_PARTICLES = 480  # on a swarm of 15, NumPy would mostly time the interpreter
_STAGES = (0.1, 0.3, 0.5, 0.7, 0.9)


def check_speed_targets() -> bool:
    problem, plan = prepared(copper_study())
    engine = copper_engine(problem, plan.clusterings, Cpu(), "float32")
    fit(engine, plan)
    fitted = engine.slots.plan()
    in_numpy, in_kernel = numpy_swarm_seconds(problem, fitted, _NUMPY_PARTICLES), swarm_seconds(engine, fitted)
    full_flow = swarm_seconds(copper_engine(problem, plan.clusterings, Cpu(1), "float64"), fitted)
    move, carried = _block_move_seconds(problem, plan), _block_move_seconds(problem, plan, carry=True)
    large_move = _block_move_seconds(*prepared(copper_study(scale=10)))
    times = {
        f"A particle in NumPy, float64, {_NUMPY_PARTICLES} at once": in_numpy,
        "A particle in the swarm kernel, float32, all cores": in_kernel,
        "A full flow evaluation, float64, one core": full_flow,
        "A block move of the default solver, float32, one core": move,
        "The same on ten times the blocks": large_move,
        "A block move with stock carried exactly (solver=paper, last descent)": carried,
    }
    print_table(["Copper case", "µs"], [[name, f"{seconds * 1e6:.2f}"] for name, seconds in times.items()])
    return print_goals(
        [
            Goal("Swarm evaluation against NumPy", in_numpy / in_kernel, 25),
            Goal("Block moves per full flow evaluation", full_flow / move, 10),
            Goal("A block move on ten times the blocks", large_move / move, 1.5, at_most=True),
        ]
    )


def swarm_seconds(engine: Engine, plan: Plan) -> float:
    """Per particle, once the kernel agrees with the reference on a random swarm."""
    problem = engine.problem

    def evaluate() -> None:
        engine.swarm.evaluate(0)
        engine.device.wait()

    engine.slots.load(plan)
    engine.swarm.scatter(0, spread=1)
    evaluate()
    flows = reference.value_flows(problem, reference.accumulate(problem, plan), plan.purchases, engine.swarm.shares())
    expected = flows.cash.sum(axis=0) - flows.penalties.sum(axis=(0, 1))
    np.testing.assert_allclose(engine.swarm.fitness(), expected, atol=1e-3 * np.abs(expected).max())
    return seconds_per_call(evaluate) / engine.capacity.particles


def numpy_swarm_seconds(problem: Problem, plan: Plan, particles: int) -> float:
    inflow = reference.accumulate(problem, plan)
    shares = np.repeat(stream_shares(problem, plan)[:, :, None], particles, axis=2)
    return seconds_per_call(lambda: reference.value_flows(problem, inflow, plan.purchases, shares), 0.3) / particles


def _block_move_seconds(problem: Problem, plan: Plan, carry: bool = False) -> float:
    """Over an annealing run. The time includes listing the boundary, slope repair, impossible moves and commits; the
    count is of the moves that were valued."""
    engine = copper_engine(problem, plan.clusterings, Cpu(1), "float32")
    annealer, seconds = fit(engine, plan), 0.0
    batch = annealer.anneal_exactly if carry else annealer.anneal_in_windows
    for stage in np.repeat(_STAGES, 2 if carry else 8):
        temperature = move_to_stage(annealer, stage)
        started = time.perf_counter()
        batch(temperature, {MoveKind.BLOCK: 1})
        seconds += time.perf_counter() - started
    return seconds / int(engine.mover.tally().valued.sum())

"""The solver of Goodfellow and Dimitrakopoulos (2015), sections 4 and 5."""

import math

from gpuopt.backend.engine import SAMPLE_ONLY, Sweep
from gpuopt.backend.layout import NEIGHBOURHOODS
from gpuopt.model.plan import Plan
from gpuopt.search.run import Run
from gpuopt.search.settings import PaperSettings
from gpuopt.search.swarm import fly_swarm
from gpuopt.search.temperatures import temperature_for

_KINDS_BY_NEIGHBOURHOOD = (("block", "cone", "bench"), ("policy",), ("purchase", "delay_purchase"))
_EVEN_ODDS = {kind: 1.0 for kinds in _KINDS_BY_NEIGHBOURHOOD for kind in kinds}
_LAST_STAGE = 0.9  # of the budget; a plan is returned with streams, and hard limits met, in every scenario


def solve_as_paper(run: Run, start: Plan, settings: PaperSettings) -> None:
    engine, all_scenarios = run.engine, run.engine.problem.scenarios
    engine.use_scenarios(min(settings.first_scenarios, all_scenarios))
    engine.load(start)
    run.tune_streams()
    previous, is_stable = math.nan, False
    acceptance = settings.acceptance
    while run.done < _LAST_STAGE:
        acceptance = _cool(run, settings, settings.acceptance, _LAST_STAGE)
        objective = run.return_to_best().objective
        is_stable = is_stable or abs(objective - previous) < settings.stable_change * abs(previous)
        previous = objective
        if not is_stable:
            engine.use_scenarios(min(engine.scenarios + settings.scenario_step, all_scenarios))
            run.return_to_best()
    engine.use_scenarios(all_scenarios)
    run.return_to_best()
    _fit_streams(run, settings)
    while run.done < 1:
        _cool(run, settings, acceptance, 1)


def _cool(run: Run, settings: PaperSettings, acceptance: float, until: float) -> float:
    """One run between restarts. Returns the probability rho at which it ended."""
    engine, first_move = run.engine, run.moves
    for kinds in _KINDS_BY_NEIGHBOURHOOD:
        odds, never = dict.fromkeys(kinds, 1.0), dict.fromkeys(NEIGHBOURHOODS, SAMPLE_ONLY)
        samples = settings.samples * engine.memory.target.warps  # one warp keeps its losses
        engine.anneal(Sweep(samples, odds, never, sinking_rate=settings.sinking_rate))
    rho, next_swarm = acceptance, settings.swarm_every
    while (iteration := run.moves - first_move) < settings.restart_every and run.done < until:
        rho = max(acceptance * settings.cooling ** (iteration // settings.cool_every), 1e-300)
        temperatures = {name: temperature_for(losses, rho) for name, losses in engine.losses().items()}
        moves = min(settings.cool_every - iteration % settings.cool_every, next_swarm - iteration)
        run.anneal(Sweep(moves, _EVEN_ODDS, temperatures, sinking_rate=settings.sinking_rate))
        if run.moves - first_move >= next_swarm:
            next_swarm = run.moves - first_move + settings.swarm_every
            _fit_streams(run, settings)
    run.tune_streams()
    return rho


def _fit_streams(run: Run, settings: PaperSettings) -> None:
    fly_swarm(run.engine, 0, settings.swarm, per_scenario=False, spread=1)
    run.tune_streams()

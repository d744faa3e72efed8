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
    """A resumed run has its place among its notes, and the engine on the plan that it was cooling."""
    engine, all_scenarios, notes = run.engine, run.engine.problem.scenarios, run.notes
    if not notes:
        notes |= {"steps": [], "is_stable": False, "acceptance": settings.acceptance, "restarted": 0}
        engine.use_scenarios(min(settings.first_scenarios, all_scenarios))
        engine.load(start)
        run.tune_streams()
    while run.done < _LAST_STAGE:
        notes["acceptance"] = _cool(run, settings, settings.acceptance, _LAST_STAGE)
        objective, previous = run.return_to_best().objective, notes["steps"][-1][1] if notes["steps"] else math.nan
        notes["is_stable"] |= bool(abs(objective - previous) < settings.stable_change * abs(previous))
        notes["steps"] = [
            *(step for step in notes["steps"] if step[0] < engine.scenarios),
            [engine.scenarios, objective],
        ]
        if not notes["is_stable"]:
            engine.use_scenarios(min(engine.scenarios + settings.scenario_step, all_scenarios))
            run.return_to_best()
    engine.use_scenarios(all_scenarios)
    run.return_to_best()
    _fit_streams(run, settings)
    while run.done < 1:
        _cool(run, settings, notes["acceptance"], 1)


def _cool(run: Run, settings: PaperSettings, acceptance: float, until: float) -> float:
    """One run between restarts. Returns the probability rho at which it ended."""
    engine, first_move = run.engine, run.notes["restarted"]
    for kinds in _KINDS_BY_NEIGHBOURHOOD:
        odds, never = dict.fromkeys(kinds, 1.0), dict.fromkeys(NEIGHBOURHOODS, SAMPLE_ONLY)
        samples = settings.samples * engine.memory.target.warps  # one warp keeps its losses
        engine.anneal(Sweep(samples, odds, never, sinking_rate=settings.sinking_rate))
    rho, next_swarm = acceptance, run.moves - first_move + settings.swarm_every
    while (iteration := run.moves - first_move) < settings.restart_every and run.done < until:
        rho = max(acceptance * settings.cooling ** (iteration // settings.cool_every), 1e-300)
        temperatures = {name: temperature_for(losses, rho) for name, losses in engine.losses().items()}
        moves = min(settings.cool_every - iteration % settings.cool_every, next_swarm - iteration)
        run.anneal(Sweep(moves, _EVEN_ODDS, temperatures, sinking_rate=settings.sinking_rate))
        if run.moves - first_move >= next_swarm:
            next_swarm = run.moves - first_move + settings.swarm_every
            _fit_streams(run, settings)
        run.must_stop()
    run.tune_streams()
    run.notes["restarted"] = run.moves
    return rho


def _fit_streams(run: Run, settings: PaperSettings) -> None:
    fly_swarm(run.engine, 0, settings.swarm, per_scenario=False, spread=1)
    run.tune_streams()

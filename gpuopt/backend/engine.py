"""The kernels as typed calls. Plans stay on the device; the solvers see only scores and tallies."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpuopt.arrays import Floats, Ints
from gpuopt.backend.device import Device
from gpuopt.backend.layout import DECISIONS, MOVE_KINDS, NEIGHBOURHOODS, Launch
from gpuopt.backend.memory import Capacity, Memory
from gpuopt.backend.packing import block_cells, packed, unpacked
from gpuopt.blocks.grid import AIR
from gpuopt.model.clusters import Clustering
from gpuopt.model.plan import NO_ROUTE, Plan, Valuation, for_every_block, normalized
from gpuopt.model.problem import Problem
from gpuopt.model.width import cost_per_neighbour

SAMPLE_ONLY = -1.0  # a temperature at which no move is accepted


class Score(NamedTuple):
    """Ordered as plans are: one that meets the hard limits beats any that does not."""

    feasible: bool
    objective: float  # less the cost of broken hard limits


@dataclass(frozen=True)
class Sweep:
    """The settings of one launch of the annealer."""

    moves: int  # over all windows of one chain
    odds: Mapping[str, float]  # by MOVE_KINDS
    temperatures: Mapping[str, float]  # by NEIGHBOURHOODS
    smooth: bool = False  # the augmented Lagrangian in place of the exact penalties
    owner: Ints | None = None  # (T + 1,) windows, in which stock is priced; None for one that carries it exactly
    usual_sizes: Mapping[str, int] = field(default_factory=dict)  # the most blocks that most moves shift, by kind
    sinking_rate: int = 2


class Tuning(NamedTuple):
    """The settings of one launch of gradient steps. A rate is how far a step moves a value towards its latest."""

    steps: int = 0
    smallest_step: float = 0
    multiplier_rate: float = 0
    price_rate: float = 0
    keep_best: bool = False  # each scenario ends on the best shares that it saw


SCORE_ONLY = Tuning()


@dataclass(frozen=True)
class Tally:
    """Since the engine was made, by MOVE_KINDS. A move is valued if it was tried and proved possible."""

    tried: Ints
    valued: Ints
    accepted: Ints


class Engine:
    def __init__(
        self,
        problem: Problem,
        clusterings: list[Clustering],
        device: Device,
        precision: str,
        capacity: Capacity,
        seed: int = 0,
    ) -> None:
        self.problem, self.clusterings, self.capacity = problem, clusterings, capacity
        self.memory = Memory(problem, clusterings, device, precision, capacity)
        self.random = np.random.default_rng(seed)
        self._cells = block_cells(problem)
        self.chains = capacity.chains  # those in use
        self.best_slot = capacity.chains
        self.use_scenarios(problem.scenarios)
        self.memory.write("heat", 1)
        self.memory.write("stiffness", 1)
        self.memory.write("compliance", 1)

    def use_scenarios(self, count: int) -> None:
        """Search on the first `count` scenarios. Call `accumulate` after adding some."""
        width = self.memory.target.width
        self.scenarios, self._packs = count, -(-count // width)
        lanes = np.arange(self.memory.sizes["packs"] * width).reshape(-1, width)
        self.memory.write("weight", (lanes < count) / count)

    def load(self, plan: Plan, multipliers: Floats | None = None) -> None:
        """Put a plan in every chain, perhaps with the limits' shadow prices, (T, L, S)."""
        fallback = self.problem.network.allowed.argmax(axis=1)
        schedule = np.full(self.memory.sizes["cells"], AIR, dtype=np.int16)
        schedule[self._cells] = plan.period
        self.memory.write("schedule", schedule, 0)
        policy, own = np.where(plan.policy == NO_ROUTE, fallback, plan.policy), plan.block_policy
        self.memory.write("policy", policy, 0)
        self.memory.write("block_policy", np.where(own == NO_ROUTE, for_every_block(self.problem, policy), own), 0)
        self.memory.write("purchases", plan.purchases, 0)
        self.memory.write("share", packed(plan.shares, self.memory.target.width), 0)
        self.memory.write("multiplier", 0 if multipliers is None else packed(multipliers, self.memory.target.width), 0)
        self.restore(0)

    def plan(self, slot: int = 0) -> Plan:
        shares = normalized(self.problem, unpacked(self.memory.read("share", slot), self.problem.scenarios))
        period, *others = (self.memory.read(name, slot) for name in ("schedule", "policy", "block_policy", "purchases"))
        policy, block_policy, purchases = others
        return Plan(self.clusterings, period[self._cells], policy, block_policy, purchases, shares)

    def multipliers(self, slot: int) -> Floats:
        """(T, L, S)"""
        return unpacked(self.memory.read("multiplier", slot), self.problem.scenarios).astype(np.float64)

    def save(self, chain: int) -> None:
        """Keep a chain's decisions in the best slot."""
        for name in DECISIONS:
            self.memory.copy(name, chain, self.best_slot)

    def restore(self, slot: int) -> None:
        """Copy a slot's decisions to every chain."""
        for name in DECISIONS:
            for chains in (slice(0, min(slot, self.chains)), slice(slot + 1, self.chains)):
                self.memory.copy(name, slot, chains)
        self.accumulate()

    def accumulate(self) -> None:
        self._launch("accumulate", self.chains * self.problem.periods)

    def valuation(self, plan: Plan) -> Valuation:
        self.load(plan)
        return self.report(0)

    def report(self, chain: int) -> Valuation:
        self._launch("report", self._packs, first_chain=chain)
        scenarios, limits = self.problem.scenarios, self.problem.calendar.limits

        def figures(name: str) -> Floats:
            return unpacked(self.memory.read(name), scenarios).swapaxes(0, 1).astype(np.float64)

        cash = self.memory.read("report_cash").reshape(self.problem.periods, -1)[:, :scenarios].astype(np.float64)
        levels = figures("report_level") * np.array([limit.sign for limit in limits]).reshape(-1, 1, 1)
        spending = self.problem.purchase_rules.spending(self.memory.read("purchases", chain))
        width_cost = float(self.memory.read("apart", chain) @ cost_per_neighbour(self.problem))
        return Valuation(figures("report_quantity"), levels, figures("report_penalty"), cash, spending, width_cost)

    def tune_streams(self, tuning: Tuning = SCORE_ONLY) -> list[Score]:
        """Gradient steps on every chain's streams. Brings stock up to date, and returns the chains' exact scores."""
        tasks = self.chains * self._packs
        self._launch("tune_streams", tasks, **tuning._asdict())
        scores = self.memory.read("score", slice(self.chains))[:, : self._packs].sum(axis=1)
        return [
            Score(breach == 0, value) if np.isfinite(value) else Score(False, -np.inf)
            for value, breach in scores.tolist()
        ]

    def scenario_scores(self, chain: int) -> Floats:
        """As of the last `tune_streams`, before purchases."""
        return self.memory.read("scenario_score", chain).ravel()[: self.problem.scenarios].astype(np.float64)

    def anneal(self, sweep: Sweep) -> int:
        """Returns the moves tried per chain. In windows, stock must be up to date, as `tune_streams` leaves it."""
        windows = 1 if sweep.owner is None else int(sweep.owner.max()) + 1
        self.memory.write("owner", 0 if sweep.owner is None else sweep.owner)
        at_once = windows * self.memory.target.warps
        rounds = -(-sweep.moves // at_once)
        odds = np.cumsum([sweep.odds.get(kind, 0) for kind in MOVE_KINDS])
        is_linear = self.memory.flow.is_linear and sweep.smooth and sweep.owner is not None
        self._launch(
            "anneal_linear" if is_linear else "anneal",
            self.chains * windows,
            windows=windows,
            rounds=rounds,
            cumulative_odds=tuple(odds / odds[-1]),
            temperature=tuple(sweep.temperatures.get(name, 0) for name in NEIGHBOURHOODS),
            usual_size=tuple(sweep.usual_sizes.get(kind, self.capacity.largest_move) for kind in MOVE_KINDS),
            sinking_rate=sweep.sinking_rate,
            smooth=sweep.smooth,
            carry=sweep.owner is None,
        )
        return rounds * at_once

    def tally(self) -> Tally:
        impossible, rejected, accepted = self.memory.read("tally").sum(axis=(0, 1, 2)).T
        return Tally(impossible + rejected + accepted, rejected + accepted, accepted)

    def losses(self) -> dict[str, Floats]:
        """By neighbourhood, the latest worsening moves of the first chain."""
        samples = self.memory.read("losses", 0).astype(np.float64)
        return {name: row[(row > 0) & np.isfinite(row)] for name, row in zip(NEIGHBOURHOODS, samples, strict=True)}

    def swarm_launch(self, kernel: str, chain: int, **settings: Any) -> None:
        particles = self.capacity.particles
        tasks = self._packs * (1 if kernel == "swarm_select" else particles)
        self._launch(kernel, tasks, first_chain=chain, particles=particles, **settings)

    def particle_fitness(self) -> Floats:
        """(particles, scenarios in use) before purchases."""
        return self.memory.read("fitness").reshape(self.capacity.particles, -1)[:, : self.scenarios].astype(np.float64)

    def _launch(self, kernel: str, tasks: int, **settings: Any) -> None:
        seed = int(self.random.bit_generator.random_raw())
        self.memory.launch(kernel, tasks, Launch(seed=seed, packs=self._packs, **settings))

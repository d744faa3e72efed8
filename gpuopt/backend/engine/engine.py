"""The kernels as typed calls. This is all that a solver sees of the device."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpuopt.backend.codegen.layout import DECISIONS, RULINGS, STATE, Launch
from gpuopt.backend.codegen.moves import BLOCK_MOVES, MoveKind, Neighbourhood
from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.capacity import Capacity, as_far_as_it_fits, bytes_needed
from gpuopt.backend.engine.launching import Launching, RoundLaunching, SerialLaunching
from gpuopt.backend.engine.memory import Memory
from gpuopt.backend.engine.move_batch import Sweep, Tally, Tiling
from gpuopt.backend.engine.packing import block_cells, packed, purchase_offers, unpacked
from gpuopt.blocks.grid import AIR
from gpuopt.blocks.timing import Timing
from gpuopt.plans.plan import NO_ROUTE, Plan, Valuation, for_every_block, stream_shares
from gpuopt.plans.risk import scenario_weights
from gpuopt.plans.streams import ShareTable, normalized
from gpuopt.plans.width import cost_per_neighbour
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.digging_order import DiggingOrder
from gpuopt.search.recourse.rule_kernels import Operating, Ruling
from gpuopt.support.arrays import Bools, Floats, Ints

_WEIGHT_RATE = 0.05  # of the way to the scenarios' present weights, at each scoring; their ranks would else flicker
_LEAST_WEIGHT = 0.02  # of an even one, so that no scenario's hard limits are lost from sight


class Score(NamedTuple):
    """Scores compare as plans do: one that meets the hard limits beats any that does not."""

    feasible: bool
    objective: float  # less the cost of broken hard limits


@dataclass(frozen=True)
class PricedPlan:
    """A plan with the shadow prices of its limits: all that a slot of the engine holds."""

    plan: Plan
    multipliers: Floats | None = None  # (T, L, S); None for zeros


class Tuning(NamedTuple):
    """The settings of one launch of gradient steps on the streams."""

    steps: int = 0
    smallest_step: float = 0  # of a share
    multiplier_rate: float = 0  # how far each step moves the limits' multipliers towards their new values, 0 to 1
    price_rate: float = 0  # the same for the prices of stock
    keep_best: bool = False  # each scenario ends on the best shares that it saw


class Engine:
    """Holds plans in numbered slots on the device: one for each annealing chain, and a last one for the best plan."""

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
        self.device = device
        self._memory = Memory(problem, clusterings, device, precision, capacity)
        self._cells = block_cells(problem)
        self.random = np.random.default_rng(seed)  # the search's one generator; each launch takes a seed from it
        self.chains = self.best_slot = capacity.chains
        self.in_rounds, self.teams = self._memory.target.in_rounds, device.teams(problem.scenarios)
        self._launching: Launching = (
            RoundLaunching(self._memory, self.teams, capacity.tries)
            if self.in_rounds
            else SerialLaunching(self._memory)
        )
        self.has_stock = bool(self._memory.flow.stocks)
        self.switches = self._memory.flow.switches
        self.is_in_order = False  # whether `set_order` has been called since the chains last got a plan
        self._designs: list[Ints | None] = [None] * (self.chains + 1)  # by slot; no kernel changes a design
        self.ruling = Ruling(problem, self._memory, self._launch_by_pack) if problem.spec.has_rule else None
        self.use_scenarios(problem.scenarios)
        self.set_heat(np.ones(1))
        self.set_smoothing(stiffness=np.ones(1), margin=np.zeros(1))

    @property
    def is_linear(self) -> bool:
        """Whether the flow is linear in what is mined."""
        return self._memory.flow.is_linear

    def side_by_side(self, most: int, candidates: int, tries: int) -> "list[Engine]":
        """New engines that share this one's device and half of its memory, and one at least. A CPU's threads are
        divided among engines of one chain. A GPU gets one, with as many chains of these candidates as fill it."""
        device, precision, problem = self.device, self._memory.target.precision, self.problem
        capacity = replace(self.capacity, chains=1, particles=0, tiles=1, tries=tries)
        if self.in_rounds:
            capacity = capacity.filling(problem, self.teams, candidates)
            capacity = as_far_as_it_fits(problem, device, precision, capacity, share=0.5)
        room = device.free_bytes() / 2 / bytes_needed(problem, device, precision, capacity)
        engines = []
        for each in device.divided(max(int(min(most, room)), 1)):
            own = replace(capacity, windows=min(capacity.windows, each.teams(problem.scenarios)))
            engines.append(Engine(problem, self.clusterings, each, precision, own))
        return engines

    def use_scenarios(self, count: int) -> None:
        """Search on the first `count` scenarios. After adding some, `restore` or `load` a plan to sum its totals."""
        width = self._memory.target.width
        self.scenarios, self._packs = count, -(-count // width)
        self._set_weights(np.tile((np.arange(self.problem.scenarios) < count) / count, (self.chains, 1)))

    def set_heat(self, factors: Floats) -> None:
        """(T + 1,): a move's temperature is multiplied by the factor of the first period that it touches."""
        self._memory.write("heat", factors)

    def set_smoothing(self, stiffness: Floats, margin: Floats) -> None:
        """Shape the smooth limits: how fast their prices rise, (T, L), and how far inside hard ones to aim, (L,)."""
        self._memory.write("margin", margin)
        self._memory.write("stiffness", stiffness)
        self._memory.write("compliance", 1 / stiffness)

    def set_breach_cost(self, cost: Floats, step: Floats) -> None:
        """Charge a broken hard limit `cost`, (T, L), times the sum of its excess and `step`, (L,)."""
        self._memory.write("hard_cost", cost)
        self._memory.write("hard_step", step)

    def load(self, plan: Plan, multipliers: Floats | None = None) -> None:
        """Put a plan in every chain, with the limits' shadow prices, (T, L, S), or else with zeros. Where the
        study has a rule, the plan's own rule takes the place of its policy and its streams."""
        memory, width = self._memory, self._memory.target.width
        schedule = np.full(memory.sizes["cells"], AIR, dtype=np.int16)
        schedule[self._cells] = plan.period
        memory.write("schedule", schedule, 0)
        fallback = self.problem.network.allowed.argmax(axis=1)
        policy, own = np.where(plan.policy == NO_ROUTE, fallback, plan.policy), plan.block_policy
        memory.write("policy", policy, 0)
        memory.write("block_policy", np.where(own == NO_ROUTE, for_every_block(self.problem, policy), own), 0)
        memory.write("purchases", plan.purchases, 0)
        memory.write("share", packed(stream_shares(self.problem, plan), width), 0)
        memory.write("multiplier", 0 if multipliers is None else packed(multipliers, width), 0)
        self._designs[0] = plan.pushback
        if self.ruling:
            self.ruling.adopt(0, plan.rule)
        self.restore(0)

    def set_order(self, order: DiggingOrder, fronts: Ints) -> None:
        """Let fronts move in this order. `fronts`, (T, P), must be those of the plan that every chain holds."""
        memory, pushbacks = self._memory, fronts.shape[1]
        memory.resize(
            design_blocks=len(order.blocks), positions=len(order.dug), pushbacks=pushbacks, pushback_ends=pushbacks + 1
        )
        for name in ("dug", "first_position", "first_pushback", "most_active", "needs", "allows"):
            memory.write(name, getattr(order, name))
        memory.write("dug_cell", self._cells[order.blocks])
        memory.write("front_range", np.stack([order.least, order.most], axis=-1))
        memory.write("front", fronts)
        self.is_in_order = True

    def confine(self, timing: Timing) -> None:
        """Hold block moves to these periods, in place of the study's. A block whose earliest is after its latest stays
        where it is."""
        self._memory.write("timing", np.column_stack([timing.earliest, timing.latest]))

    def offer_only(self, options: Bools) -> None:
        """(K,): let purchase moves change these options alone."""
        offers = purchase_offers(self.problem)
        self._memory.resize(offers=len(offers := offers[options[offers[:, 0]]]))
        self._memory.write("offer", offers)

    def marginal_values(self, chain: int, block: Ints, period: Ints) -> Floats:
        """What a copy of each block would add to a chain's plan in the period beside it, on the smooth limits and with
        stock at its price. The chain must have been scored, and the study must have pushbacks."""
        memory = self._memory
        memory.resize(probes=len(block))
        memory.write("probe", np.column_stack([block, period]))
        self._launching.probe(self._settings(first_chain=chain, tiles=1, smooth=True))
        return np.nan_to_num(memory.read("probe_worth").astype(np.float64), posinf=0, neginf=0)

    def plan(self, slot: int = 0) -> Plan:
        """A slot's plan, copied to the host."""
        schedule, policy, block_policy = (self._memory.read(n, slot) for n in ("schedule", "policy", "block_policy"))
        streams = ShareTable(self.shares(slot))
        decisions = schedule[self._cells], policy, block_policy, self.purchases(slot), streams
        return Plan(
            self.clusterings,
            *decisions,
            pushback=self._designs[slot],
            rule=self.ruling.rules[slot] if self.ruling else None,
        )

    def priced_plan(self, slot: int) -> PricedPlan:
        """A slot's plan and its multipliers, copied to the host."""
        multipliers = unpacked(self._memory.read("multiplier", slot), self.problem.scenarios)
        return PricedPlan(self.plan(slot), multipliers.astype(np.float64))

    def purchases(self, slot: int) -> Ints:
        """(K, T + 1): a slot's purchases alone."""
        return self._memory.read("purchases", slot)

    def shares(self, slot: int) -> Floats:
        """(T, streams, S): a slot's streams alone."""
        return normalized(self.problem, unpacked(self._memory.read("share", slot), self.problem.scenarios))

    def save_as_best(self, chain: int) -> None:
        """Copy a chain's decisions to the best slot."""
        for name in DECISIONS:
            self._memory.copy(name, chain, self.best_slot)
        self._designs[self.best_slot] = self._designs[chain]
        if self.ruling:
            self.ruling.rules[self.best_slot] = self.ruling.rules[chain]

    def restore(self, slot: int) -> None:
        """Put a slot's plan in every chain."""
        self._copy_to_chains(DECISIONS, slot)
        self.is_in_order = False
        self.accumulate()
        if self.ruling:
            for chain in range(self.chains):
                self.ruling.adopt(chain, self.ruling.rules[slot])
            self.ruling.run(Operating())

    def follow(self, leader: int) -> None:
        """Let every chain go on from where this one stands, with its totals, prices and fronts."""
        self._copy_to_chains([*DECISIONS, *STATE, *RULINGS, "front"], leader)
        self._set_weights(np.tile(self.weights[leader], (self.chains, 1)))
        if self.ruling:
            self.ruling.rules[: self.chains] = [self.ruling.rules[leader]] * self.chains

    def accumulate(self) -> None:
        """Sum every chain's totals afresh from its schedule, policy and purchases."""
        self._launching.sum_totals(self._settings())

    def valuation(self, chain: int = 0) -> Valuation:
        """A chain's quantities, penalties and cash, by period and scenario."""
        self._launch("report", self._packs, first_chain=chain)
        memory, scenarios, limits = self._memory, self.problem.scenarios, self.problem.calendar.limits

        def figures(name: str) -> Floats:
            return unpacked(memory.read(name), scenarios).swapaxes(0, 1).astype(np.float64)

        cash = memory.read("report_cash").reshape(self.problem.periods, -1)[:, :scenarios].astype(np.float64)
        levels = figures("report_level") * np.array([limit.sign for limit in limits]).reshape(-1, 1, 1)
        spending = self.problem.purchase_rules.spending(self.purchases(chain))
        width_cost = float(memory.read("apart", chain) @ cost_per_neighbour(self.problem))
        quantities, penalties = figures("report_quantity"), figures("report_penalty")
        return Valuation(quantities, levels, penalties, cash, spending, width_cost, self.problem.spec.risk_aversion)

    def score(self) -> list[Score]:
        """Every chain's exact score. This runs the flow through all periods, which brings stock up to date; and before
        that the rule, if the study has one."""
        if self.ruling:
            self.ruling.run(Operating())
        return self.tune_streams(Tuning())

    def tune_streams(self, tuning: Tuning) -> list[Score]:
        """Take gradient steps on every chain's streams. Returns what `score` would afterwards."""
        self._launching.tune_streams(self._settings(**tuning._asdict()))
        scores = self._memory.read("score", slice(self.chains))[:, : self._packs].sum(axis=1)
        if self.problem.spec.risk_aversion:
            scores[:, 0] += self._follow_risk()
        return [
            Score(breach == 0, value) if np.isfinite(value) else Score(False, -np.inf)
            for value, breach in scores.tolist()
        ]

    def scenario_scores(self, chain: int) -> Floats:
        """(S,): each scenario's objective before purchases, when the chain was last scored."""
        return self._memory.read("scenario_score", chain).ravel()[: self.problem.scenarios].astype(np.float64)

    def tiling(self, tile: Ints) -> Tiling:
        """From each block's tile. No move in one tile may look at a block of another."""
        key = np.where(tile < 0, self.capacity.tiles, tile)
        order, starts = np.argsort(key, kind="stable"), np.bincount(key + 1, minlength=self.capacity.tiles + 2).cumsum()
        return Tiling(tile.astype(np.int16), self._cells[order].astype(np.int32), starts[:-1])

    def anneal(self, sweep: Sweep, tiling: Tiling | None = None) -> int:
        """Run one sweep on every chain, and return the moves that each tried. A sweep in windows reads the stock as it
        was when the chains were last scored. Only block moves in windows, on smooth limits and a linear flow, can be
        made in tiles."""
        memory, kinds = self._memory, sweep.kinds
        memory.write("owner", 0 if sweep.owner is None else sweep.owner)
        odds = np.cumsum([sweep.odds.get(kind, 0) for kind in MoveKind])
        is_linear = self.is_linear and sweep.smooth and sweep.owner is not None
        if tiling:
            if not is_linear or kinds - set(BLOCK_MOVES):
                raise ValueError("this sweep cannot be made in tiles")
            for name, values in tiling._asdict().items():
                memory.write(name, values)
        moves_only_rock = all(kind.neighbourhood is Neighbourhood.SCHEDULE for kind in kinds)
        if defers_totals := bool(tiling) or (self.in_rounds and is_linear and moves_only_rock):
            memory.copy_across("schedule", "old_schedule")
        settings = self._settings(
            windows=1 if sweep.owner is None else int(sweep.owner.max()) + 1,
            tiles=self.capacity.tiles if tiling else 1,
            cumulative_odds=tuple(odds / odds[-1]),
            moves_blocks=bool(kinds & set(BLOCK_MOVES)),
            is_in_order=self.is_in_order and memory.sizes["pushbacks"] > 0,
            temperature=tuple(sweep.temperatures.get(each, 0) for each in Neighbourhood),
            usual_size=tuple(sweep.usual_sizes.get(kind, self.capacity.largest_move) for kind in MoveKind),
            sinking_rate=sweep.sinking_rate,
            smooth=sweep.smooth,
            carry=sweep.owner is None,
            is_linear=is_linear,
            defers_totals=defers_totals,
            commits_at_once=defers_totals and kinds <= set(BLOCK_MOVES),
        )
        tried = self._launching.sweep(sweep.moves, settings)
        if defers_totals:
            self._launching.sum_totals(self._settings(defers_totals=True))
        return tried

    def tally(self) -> Tally:
        """Count the moves of all chains."""
        outcomes = self._memory.read("tally").sum(axis=0)
        return Tally(outcomes.sum(axis=1), outcomes[:, 1:].sum(axis=1), *outcomes[:, 2:].T)

    def gains(self) -> Floats:
        """(chains,): the sum of what each chain's committed moves were valued at, since the engine was made."""
        return self._memory.read("gain").reshape(self.chains, -1).sum(axis=1)

    def losses(self) -> dict[Neighbourhood, Floats]:
        """What the first chain's latest worsening moves would have lost."""
        samples = self._memory.read("losses", 0).astype(np.float64)
        return {each: row[(row > 0) & np.isfinite(row)] for each, row in zip(Neighbourhood, samples, strict=True)}

    def scatter_swarm(self, chain: int, spread: float) -> None:
        """Draw the particles around a chain's streams: from on them, at a `spread` of 0, to anywhere, at 1."""
        self._launch_swarm("swarm_scatter", chain, spread=spread)

    def move_swarm(self, chain: int, inertia: float, own_pull: float, global_pull: float, per_scenario: bool) -> None:
        """Update each particle's best, by scenario or by their mean, and move it one step. The chain's own streams are
        the swarm's best."""
        pulls = {"inertia": inertia, "own_pull": own_pull, "global_pull": global_pull}
        self._launch_swarm("swarm_move", chain, per_scenario=per_scenario, **pulls)

    def evaluate_swarm(self, chain: int) -> None:
        """Value every particle in every scenario, in one launch."""
        self._launch_swarm("swarm_evaluate", chain)

    def keep_swarm_bests(self, chain: int, per_scenario: bool) -> None:
        """Give the chain the best position that any particle has had: by scenario, or by their mean."""
        settings = {"particles": self.capacity.particles, "slices": self.problem.periods if self.in_rounds else 1}
        self._launch_by_pack(
            "swarm_select", settings["slices"], first_chain=chain, per_scenario=per_scenario, **settings
        )

    def particle_fitness(self) -> Floats:
        """(particles, scenarios in use): the objectives before purchases, from the last `evaluate_swarm`."""
        return self._memory.read("fitness").reshape(self.capacity.particles, -1)[:, : self.scenarios].astype(np.float64)

    def particle_shares(self) -> Floats:
        """(T, streams, particles, S): where the particles are."""
        by_particle = unpacked(self._memory.read("position").swapaxes(1, 2), self.problem.scenarios)
        return by_particle.transpose(1, 2, 0, 3).astype(np.float64)

    def wait(self) -> None:
        """Wait until the device has finished every launch."""
        self.device.wait()

    def draw_seed(self) -> int:
        """Take the next launch's seed from the generator."""
        return int(self.random.bit_generator.random_raw())

    def _copy_to_chains(self, names: Iterable[str], slot: int) -> None:
        for name in names:
            for chains in (slice(0, min(slot, self.chains)), slice(slot + 1, self.chains)):
                self._memory.copy(name, slot, chains)
        self._designs[: self.chains] = [self._designs[slot]] * self.chains

    def _follow_risk(self) -> Floats:
        """Move the weights by which moves are valued towards those of the scenarios' present ranks. Returns what each
        chain's objective differs by from its mean under the weights that it had."""
        values = self._memory.read("scenario_score").reshape(self.chains, -1)[:, : self.scenarios].astype(np.float64)
        weights, by_rank = self.weights.copy(), scenario_weights(self.problem.spec.risk_aversion, values)
        in_use = weights[:, : self.scenarios]
        with np.errstate(invalid="ignore"):
            difference = ((by_rank - in_use) * values).sum(axis=1)
        in_use += _WEIGHT_RATE * (by_rank + _LEAST_WEIGHT * (1 / self.scenarios - by_rank) - in_use)
        self._set_weights(weights)
        return difference

    def _set_weights(self, weights: Floats) -> None:
        self.weights = weights  # (chains, S)
        lanes = np.zeros((self.chains, self._memory.sizes["packs"], self._memory.target.width))
        lanes.reshape(self.chains, -1)[:, : weights.shape[1]] = weights
        self._memory.write("weight", lanes)

    def _launch_by_pack(self, kernel: str, members: int, **settings: Any) -> None:
        self._launch(kernel, members * self._packs, **settings)

    def _launch_swarm(self, kernel: str, chain: int, **settings: Any) -> None:
        particles = self.capacity.particles
        self._launch_by_pack(kernel, particles, first_chain=chain, particles=particles, **settings)

    def _launch(self, kernel: str, tasks: int, **settings: Any) -> None:
        self._memory.launch(kernel, tasks, self._settings(**settings))

    def _settings(self, **settings: Any) -> Launch:
        return Launch(seed=self.draw_seed(), packs=self._packs, **settings)

"""Where one more ramp should run in a pit: the data of the beam search in kernels/pushbacks/ramp_path.cpp."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.blocks.centre_lines import MOST_POINTS
from gpuopt.blocks.squares import volume_of
from gpuopt.pushbacks.ramps.earthworks import Pit
from gpuopt.pushbacks.ramps.ground import COURSE, NODE, PIECES, REACH, Ground
from gpuopt.support.arrays import Array, Bools, Floats, Ints
from gpuopt.support.parameters import CHECKED, Count, Factor, Positive

_SPARE = 0.998  # of each limit, so that rounded coordinates keep it
_HEADINGS = 8  # in which a ramp may set out
_TURNS = 7  # that the kernel tries at each step
_MOST_NODES = 2_000_000
_MOST_LISTED = 8_000_000  # of the fixed blocks near the cells that a search visits
_MOST_SAMPLES = 3  # along a cell
_FLATTEST_RUN = 3.0  # that the costs assume; it limits how many cells they sum


@dataclass(frozen=True, config=CHECKED)
class PathParameters:
    """Costs are in multiples of that of a usual step, which is half in cut and half in fill."""

    beam: Count = 400  # paths that go on from each step
    quota: Count = 6  # of those, in one region and with one heading
    regions: Count = 24  # along the pit's rim
    tail: Positive = 4  # a factor on the outermost level of each cone, which stands for all beyond it too
    step_cost: Positive = 0.05
    bend_cost: Factor = 0.5  # of the sharpest turn, and again of changing to it
    exit_cost: Positive = 30  # for each step by which a ramp begins further from the planner's exit than it could
    block_prize: Positive = 0.9  # for each block of a piece, in usual losses; below 1, so that filling it never pays
    bench_prize: Positive = 4  # for a bench's largest piece, in multiples of the steps that a bench takes


class Road(NamedTuple):
    """One that is there already, and from any point of which a path may go on."""

    points: Floats  # on the map
    cost: Floats  # of keeping it down to each point


class RampPath(NamedTuple):
    road: int | None  # that it goes on from; None if it begins at the surface
    kept: int  # how many of that road's points lead to it
    points: Floats  # on the map: those, and then its own


@dataclasses.dataclass(frozen=True)
class Request:
    pit: Pit
    loss: Floats  # (N,) of moving each block into the pit or out of it; 1 is usual
    piece: Ints  # (N,) for the blocks that are to be served, and -1 for the others
    is_main: Bools  # (N,) whether a block is in the largest piece of its bench
    roads: Sequence[Road]
    exit: tuple[float, float] | None
    urgency: float = 1  # a factor on the prizes
    level_steps: int = 0  # that may follow each one down


class PathFinder:
    def __init__(self, ground: Ground, parameters: PathParameters) -> None:
        self._ground, self._parameters, ramp, (dx, dy, dz) = ground, parameters, ground.ramp, ground.grid.size
        self._step = _SPARE * ramp.width / 2
        self._drop = _SPARE * ramp.gradient * self._step
        self._samples = min(math.ceil(1.5 * max(dx, dy) / ramp.width), _MOST_SAMPLES)
        self._weight = self._weights(min(float(np.median(ground.most_run[ground.zone])), _FLATTEST_RUN))
        self.step_cost = self._step * ramp.width / 2 * REACH / (dx * dy)  # in blocks
        self._bench_steps = dz / self._drop

    def find(self, request: Request) -> RampPath | None:
        """The path whose prizes exceed its costs by most, if any does."""
        ground, pit, parameters = self._ground, request.pit, self._parameters
        heads = self._heads(pit.inside, request.exit)
        seeds = np.concatenate([heads, *self._chains(request.roads, len(heads))])
        lowest = ground.deposit.bench[request.piece >= 0].min() * ground.grid.size[2]
        descents = min(math.ceil((seeds["z"].max(initial=0) - lowest) / self._drop), MOST_POINTS)
        if descents <= 0:
            return None
        rounds = 1 + request.level_steps
        beam = max(min(parameters.beam, _MOST_NODES // (descents * rounds)), 1)
        nodes, children = (
            np.empty(len(seeds) + descents * rounds * beam, NODE.dtype),
            _TURNS * (len(seeds) + rounds * beam),
        )
        nodes[: len(seeds)] = seeds
        course = self._course(len(heads) / _HEADINGS, descents=descents, beam=beam, level_steps=request.level_steps)
        last = ground.kernel.call(
            "find_path",
            course=course,
            **self._costs(request),
            **self._prizes(request),
            held_top=ground.grid.highest(pit.held),
            needed_floor=ground.grid.lowest(pit.needed),
            confinement=np.zeros(ground.grid.shape, np.int32),
            lists=np.empty(_MOST_LISTED, np.int32),
            most_listed=_MOST_LISTED,
            nodes=nodes,
            entries=np.argsort(-seeds["z"], kind="stable").astype(np.int32),
            seeds=len(seeds),
            children=np.empty(children, NODE.dtype),
            order=np.empty(2 * children, np.int32),
        )
        return None if last < 0 else self._path(nodes, last, len(heads), request)

    def _path(self, nodes: Array, last: int, heads: int, request: Request) -> RampPath:
        parents, chain = nodes["parent"], [last]
        while parents[chain[-1]] >= 0:
            chain.append(int(parents[chain[-1]]))
        own = nodes[chain[::-1]][:MOST_POINTS]
        points = self._ground.grid.on_the_map(np.column_stack([own[axis] for axis in "xyz"])).round(5)
        if chain[-1] < heads:
            # A stretch that runs above the ground and serves nothing is no ramp, unless it leads to the exit.
            column, row = (own[axis] // size for axis, size in zip("xy", self._ground.grid.size, strict=False))
            is_above = (
                own["z"] >= (self._ground.top[row.astype(int), column.astype(int)] + 1) * self._ground.grid.size[2]
            )
            first = np.flatnonzero(is_above & (own["earned"] == 0) & (not request.exit)).max(initial=0)
            return RampPath(None, 0, points[first:])
        roads = request.roads
        ends = heads + np.cumsum([len(each.points) for each in roads])
        road, kept = int(np.searchsorted(ends, chain[-1], side="right")), int((np.array(chain) < ends[-1]).sum())
        return RampPath(road, kept, np.vstack([roads[road].points[:kept], points[kept:]]))

    def _course(self, rim_cells: float, **counts: int) -> Array:
        ground, parameters, width = self._ground, self._parameters, self._ground.ramp.width
        radius, run = max(ground.ramp.least_radius, 0.6 * width), float(ground.most_run.max())  # a road has two sides
        values = (
            counts
            | {
                "width": width,
                "step": self._step,
                "drop": self._drop,
                "sharpest_turn": _SPARE * self._step / radius,
                "half_turn": math.ceil(math.pi * radius / self._step),  # in steps
                "access": ground.access,
                "widest_run": run,
                "fixed_reach": width / 2 + (ground.benches + 1) * ground.grid.size[2] * run,  # of any cone
                "step_cost": parameters.step_cost * self.step_cost,
                "bend_cost": parameters.bend_cost * self.step_cost,
                "grain": self._step / 2,  # two paths that end so close together, with one heading, are alike
                "region": max(rim_cells / 2 * max(ground.grid.size[:2]) / parameters.regions, width),
                "quota": parameters.quota,
                "samples": self._samples,
                "reach_rows": self._weight.shape[2] // 2,
                "reach_columns": self._weight.shape[3] // 2,
            }
        )
        return np.array([tuple(values[name] for name in COURSE.members)], COURSE.dtype)

    def _heads(self, is_inside: Bools, exit: tuple[float, float] | None) -> Array:
        """Seeds on the ground along the pit's rim, in every heading."""
        ground, size = self._ground, np.array(self._ground.grid.size)
        places = ground.rim_of(is_inside)
        costs = np.zeros(len(places))
        if exit and len(places):
            wanted = ground.grid.on_the_grid(np.array([[*exit, 0]]))[:, :2]
            is_near = np.hypot(*(places - wanted).T).min() < 2 * ground.access
            places = np.vstack(
                [places, wanted.clip(0, ground.grid.shape[:0:-1] * size[:2] * (1 - 1e-9))][: 1 + is_near]
            )
            distance = np.hypot(*(places - wanted).T)
            costs = (distance - distance.min()) / self._step * self._parameters.exit_cost * self.step_cost
        column, row = (places // size[:2]).astype(int).T
        seeds = np.zeros((len(places), _HEADINGS), NODE.dtype)
        seeds["x"], seeds["y"], seeds["cost"] = places[:, :1], places[:, 1:], costs[:, None]
        seeds["z"] = (ground.top[row, column, None] + 0.999) * size[2]
        seeds["zone"] = ground.zone[ground.block_at[ground.top[row, column], row, column], None]
        seeds["heading"], seeds["leeway"], seeds["parent"] = np.arange(_HEADINGS) * 2 * np.pi / _HEADINGS, 1, -1
        return seeds.ravel()

    def _chains(self, roads: Sequence[Road], first: int) -> list[Array]:
        """Seeds for the points of each road, each the parent of the next. They are numbered from `first`."""
        ground, chains = self._ground, []
        for road in roads:
            points, chain = ground.grid.on_the_grid(road.points), np.zeros(len(road.points), NODE.dtype)
            steps = np.diff(points, axis=0)[np.maximum(np.arange(len(points)) - 1, 0)]
            chain["x"], chain["y"], chain["z"] = points.T
            chain["heading"], chain["cost"] = np.arctan2(steps[:, 1], steps[:, 0]), road.cost
            chain["leeway"] = np.minimum(np.hypot(*steps[:, :2].T) / self._step, 1)
            chain["parent"] = np.append(-1, first + np.arange(len(points) - 1))
            block = ground.block_at[tuple(ground.grid.cells_at(road.points).clip(0, ground.grid.shape - 1).T)]
            chain["zone"] = ground.zone[block]
            chains.append(chain)
            first += len(points)
        return chains

    def _costs(self, request: Request) -> dict[str, Array]:
        grid, (_, _, along, across, _) = self._ground.grid, self._weight.shape
        signed = np.where(request.pit.inside, -request.loss, request.loss).astype(np.float32)
        margins = [(each, each) for each in (along // 2, across // 2, REACH)]
        field = np.full((grid.shape[0], *(grid.shape[1:] * self._samples)), -1, np.float32)
        loss = np.ascontiguousarray(np.pad(volume_of(grid, signed, 0).transpose(1, 2, 0), margins))
        return {"loss": loss, "weight": self._weight, "field": field}

    def _prizes(self, request: Request) -> dict[str, Array]:
        """Each bench's pieces are numbered from the largest, and the smallest of very many go without."""
        ground, parameters, own = self._ground, self._parameters, np.flatnonzero(request.piece >= 0)
        _, first, piece, sizes = np.unique(request.piece[own], True, True, True)
        level = ground.deposit.bench[own[first]]
        order, place = np.lexsort((-sizes, level)), np.empty(len(sizes), np.int16)
        place[order] = np.minimum(np.arange(len(sizes)) - np.searchsorted(level[order], level[order]), PIECES)
        main_prize = parameters.bench_prize * self._bench_steps * self.step_cost
        worth = parameters.block_prize * sizes + main_prize * request.is_main[own[first]]
        prize = np.zeros((ground.grid.shape[0], PIECES + 1), np.float32)
        prize[level, place] = worth * request.urgency
        numbers = np.full(len(request.piece), -1, np.int16)
        numbers[own] = np.where(place < PIECES, place, -1)[piece]
        return {"piece": volume_of(ground.grid, numbers, -1), "prize": prize[:, :PIECES].copy()}

    def _weights(self, run: float) -> Array:
        """What a unit of road pays of the loss of each block in its cones, by where in a cell it lies.

        Along any line that passes within R of a block, 1 / (pi * sqrt(R^2 - d^2)) sums to 1.
        """
        (dx, dy, dz), samples, fine = self._ground.grid.size, self._samples, 8
        radius = self._ground.ramp.width / 2 + np.abs(np.delete(np.arange(-REACH, REACH + 1), REACH)) * dz * run
        within = (np.arange(samples)[:, None, None] + (np.arange(fine) + 0.5) / fine) / samples - 0.5
        north, east = (
            (np.arange(-reach, reach + 1)[:, None] - within) * size
            for size, reach in ((size, math.ceil(radius[0] / size + 0.5)) for size in (dy, dx))
        )
        squared = north[:, None, :, None, :, None] ** 2 + east[None, :, None, :, None, :] ** 2
        edge = (min(dx, dy) / samples / fine) / radius  # no point stands for less than its own width
        weight = np.stack(
            [
                ((squared < each**2) / np.sqrt(np.maximum(1 - squared / each**2, own))).mean(axis=(4, 5))
                for each, own in zip(radius, edge, strict=True)
            ],
            axis=-1,
        )
        total = weight.sum(axis=(2, 3)).mean(axis=(0, 1))
        weight[..., [0, -1]] *= self._parameters.tail
        return (weight * 2 * radius / (dx * dy) / np.maximum(total, 1e-30)).astype(np.float32)

"""The ramps' rules, straight from their definitions and on the map. Nothing here comes from gpuopt."""

import csv
import math
from collections import defaultdict

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from tests.helpers.pushback_checker import NEVER, block_size, read_cells

SLACK = 1e-3


def read_lines(folder, name="pit"):
    """{(pushback, ramp): points}"""
    lines = defaultdict(list)
    with (folder / "pushbacks" / "ramps.csv").open(newline="") as file:
        for row in (row for row in csv.DictReader(file) if row["mine"] == name):
            lines[int(row["pushback"]), int(row["ramp"])].append([float(row[axis]) for axis in "xyz"])
    return {key: np.array(points) for key, points in lines.items()}


class Pit:
    """One mine of a run folder, along its grid's axes from its lowest corner."""

    def __init__(self, folder, mine, name="pit", angle_at=None):
        """`angle_at` gives a wall's angle from its block's cell and its azimuth."""
        cells, self.size = read_cells(folder / "schedule.csv", name, mine), np.array(block_size(mine), dtype=float)
        self.cells, (self.pushback, self.period) = np.array(list(cells)), np.array(list(cells.values())).T
        self.centres, self.turn = (self.cells + 0.5) * self.size, math.radians(mine.get("rotation", 0))
        with (folder / "schedule.csv").open(newline="") as file:
            rows = [[float(row[axis]) for axis in "xyz"] for row in csv.DictReader(file) if row["mine"] == name]
        corner = self.turned(np.array(rows)).min(axis=0) - np.divide(mine["block_size"], 2)
        self.lines = {key: self.turned(points) - corner for key, points in read_lines(folder, name).items()}
        self.ramp, self.slope = mine["pushbacks"]["ramp"], mine.get("slope", {"angle": 90, "benches": 1000})
        self.angle_at = angle_at or (lambda cells, azimuth: self.slope["angle"])

    def turned(self, points):
        (x, y, z), sine, cosine = points.T, math.sin(self.turn), math.cos(self.turn)
        return np.column_stack([x * cosine - y * sine, x * sine + y * cosine, z])

    def broken_rules(self):
        width, dz, broken = self.ramp["width"], self.size[2], set()
        for (pushback, number), points in self.lines.items():
            steps = np.diff(points, axis=0)
            runs = np.hypot(steps[:, 0], steps[:, 1])
            cosines = (steps[1:, :2] * steps[:-1, :2]).sum(axis=1) / runs[1:] / runs[:-1]
            sharpest = np.minimum(runs[1:], runs[:-1]) / self.ramp.get("radius", width)
            earlier = [at for (k, n), own in self.lines.items() if k == pushback and n < number for at in own]
            is_branch = any(
                math.dist(at[:2], points[0, :2]) <= width / 2 + SLACK and abs(at[2] - points[0, 2]) <= 1 + SLACK
                for at in earlier
            )
            found = {
                "points": (runs > width / 2 + SLACK).any(),
                "gradient": (np.abs(steps[:, 2]) / runs > self.ramp["gradient"] + SLACK).any(),
                "bends": (np.arccos(cosines.clip(-1, 1)) > sharpest + SLACK).any(),
                "begins somewhere": not is_branch and (self.column(points[0]) > dz / 2 + SLACK).any(),
            }
            broken |= {rule for rule, is_broken in found.items() if is_broken}
            for point in points:
                broken |= self.broken_at(point, pushback)
        return broken | ({"served"} if self.served() < 0.97 else set())

    def column(self, point):
        """The heights above a point of the blocks in its column."""
        return self.centres[(self.cells[:, :2] == point[:2] // self.size[:2]).all(axis=1), 2] - point[2]

    def broken_at(self, point, pushback):
        (east, north, height), dz, heights = (self.centres - point).T, self.size[2], self.column(point)
        azimuth = np.degrees(np.arctan2(east * height, north * height) + self.turn)
        reach = self.ramp["width"] / 2 + np.abs(height) / np.tan(np.radians(self.angle_at(self.cells, azimuth)))
        is_near = (np.abs(height) > dz / 2 + SLACK) & (np.abs(height) < self.slope.get("benches", 8) * dz - SLACK)
        is_near &= np.hypot(east, north) < reach - SLACK
        found = {
            "clear": (is_near & (height > 0) & (self.pushback > pushback)).any(),
            "supported": (is_near & (height < 0) & (self.pushback <= pushback)).any(),
            "on rock": not ((heights >= -1.5 * dz - SLACK) & (heights <= dz / 2 + SLACK)).any(),
        }
        return {rule for rule, is_broken in found.items() if is_broken}

    def served(self):
        is_mined, tops, served = self.period != NEVER, defaultdict(int), 0
        for x, y, z in self.cells.tolist():
            tops[x, y] = max(tops[x, y], z)
        reach = self.ramp["width"] / 2 + math.hypot(*self.size[:2]) + SLACK
        for pushback in set(self.pushback[is_mined]):
            levels = sorted(set(self.cells[is_mined & (self.pushback == pushback), 2]))
            points = np.array([at for (k, _), own in self.lines.items() if k == pushback for at in own]).reshape(-1, 3)
            for place, level in enumerate(levels):
                own = np.flatnonzero((self.pushback == pushback) & (self.cells[:, 2] == level))
                tree = KDTree(self.cells[own])
                _, piece = connected_components(tree.sparse_distance_matrix(tree, 1.5), directed=False)
                beside = points[np.abs(points[:, 2] - (level + 0.5) * self.size[2]) <= self.size[2] / 2 + SLACK]
                is_way_in = (np.linalg.norm(self.centres[own, None, :2] - beside[:, :2], axis=2) <= reach).any(axis=1)
                is_way_in |= [tops[x, y] == level for x, y, _ in self.cells[own].tolist()]
                is_served = np.isin(piece, piece[is_way_in]) | (place < self.ramp.get("last_benches", 2))
                served += (is_served & is_mined[own]).sum()
        return served / is_mined.sum()

"""The numbering of clusters, routes and streams."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Bools, Ints

SHARED = -1


class Cluster(NamedTuple):
    """A group of like blocks of one material, which share a destination in each period."""

    mine: str
    material: str
    number: int


class Route(NamedTuple):
    """The way from a mine to a first destination."""

    mine: str
    destination: str


class Stream(NamedTuple):
    """The way from a location to one of its outlets. A stockpile has one more, with no target, for what it keeps; so
    every source's shares sum to 1."""

    source: str
    target: str | None


@dataclass(frozen=True)
class Network:
    """The study's C clusters, its routes and its streams, in the order that arrays number them."""

    clusters: list[Cluster]  # (C,)
    first_cluster: Ints  # (mines, materials)
    per_block: list[int]  # the P materials in which each block has its own destination
    own_slot: Ints  # (C,) its material's place in `per_block`, or SHARED
    routes: list[Route]
    allowed: Bools  # (C, routes)
    streams: list[Stream]
    splits: dict[str, slice]  # the streams of each location that has a choice
    # (C, most choices) each cluster's routes, and after them some that it may not take. Those to stockpiles come first:
    # the rule takes the last of equal choices, and worthless rock belongs on a dump.
    choices: Ints


def build_network(spec: Spec) -> Network:
    clusters = [
        Cluster(mine, name, number)
        for mine in spec.mines
        for name, material in spec.materials.items()
        for number in range(material.cluster_count)
    ]
    first_cluster = np.flatnonzero([cluster.number == 0 for cluster in clusters]).reshape(len(spec.mines), -1)
    routes = [Route(mine, destination) for mine in spec.mines for destination in spec.destinations]
    allowed = np.array(
        [[r.mine == c.mine and r.destination in spec.materials[c.material].to for r in routes] for c in clusters]
    )
    streams: list[Stream] = []
    splits = {}
    for name, location in spec.locations.items():
        targets: list[str | None] = [*location.to, None] if location.stockpile else [*location.to]
        if len(targets) > 1:
            splits[name] = slice(len(streams), len(streams) + len(targets))
            streams += [Stream(name, target) for target in targets]
    per_block = [index for index, material in enumerate(spec.materials.values()) if material.is_per_block]
    own_slot = np.full(len(clusters), SHARED)
    own_slot[first_cluster[:, per_block]] = np.arange(len(per_block))
    rank = np.where(allowed, [not spec.locations[route.destination].stockpile for route in routes], 2)
    choices = np.argsort(rank, axis=1, kind="stable")[:, : allowed.sum(axis=1).max()]
    return Network(clusters, first_cluster, per_block, own_slot, routes, allowed, streams, splits, choices)

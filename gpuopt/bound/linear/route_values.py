"""Block-scenarios one scenario at a time, each valued by every route that it may take from its mine."""

from dataclasses import dataclass

import numpy as np

from gpuopt.bound.linear.routing_kernels import Call, RoutingKernels
from gpuopt.support.arrays import Floats, Ints


@dataclass(frozen=True)
class RouteValues:
    """At one set of multipliers. Blocks count from 0 in their mine, and a route's rank is its place in `to`."""

    kernels: RoutingKernels
    calls: list[Call]  # for each mine; its kinds of block-scenario go by rank, and then by material
    routes: Ints  # how many each material has
    priced_arcs: Floats  # (S, T, arcs, A) the cash less the priced excesses, of a unit of each attribute

    @property
    def most(self) -> int:
        """Routes of any material."""
        return int(self.routes.max())

    def materials(self, scenario: int, mine: int) -> Ints:
        """(N,)"""
        arrays = self.calls[mine].arrays
        return np.asarray(arrays["material"][arrays["realization"][scenario]])

    def amounts(self, scenario: int, mine: int, blocks: Ints) -> Floats:
        """(A, n)"""
        arrays = self.calls[mine].arrays
        return np.asarray(arrays["amounts"][arrays["realization"][scenario]].take(blocks, axis=1), np.float64)

    def of(self, scenario: int, mine: int, blocks: Ints) -> Floats:
        """(most, T, n): the value of the best path that begins with each route; -inf for a rank that has none."""
        call, materials = self.calls[mine], self.materials(scenario, mine)[blocks]
        rank, item = np.nonzero(np.arange(self.most)[:, None] < self.routes[materials])
        arrays = {name: call.arrays[name][scenario : scenario + 1] for name in ("price_path", "priced_value", "prices")}
        arrays |= {
            "amounts": self.amounts(scenario, mine, blocks[item])[None],
            "material": (rank * len(self.routes) + materials[item]).astype(np.int16)[None],
            "realization": np.zeros(1, dtype=np.int32),
            "weight": np.ones(1),
        }
        own = Call(call.build._replace(element=np.dtype(np.float64)), call.arrays | arrays, call.nodes)
        found = self.kernels.value_blocks(own)
        values = np.full((len(found), self.most * len(blocks)), -np.inf)
        values[:, rank * len(blocks) + item] = found
        return values.reshape(len(found), self.most, -1).swapaxes(0, 1)

"""One mine's blocks as its ramps meet them, by kernels/pushbacks/ramp_ground.cpp and ramp_path.cpp."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuopt.blocks.centre_lines import MOST_POINTS, TOLERANCE
from gpuopt.blocks.grid import AIR
from gpuopt.blocks.slopes import wall_angle
from gpuopt.blocks.squares import volume_of
from gpuopt.native.binding import Binding, Function, Library, Struct
from gpuopt.problem.deposit import Deposit
from gpuopt.study.schema import Slope
from gpuopt.support.arrays import Bools, Floats, Ints

NO_POINT = MOST_POINTS + 1
REACH = 8  # levels above and below a road whose rock the path search prices
PIECES = 31  # of a bench, that can have a prize

# A point of a path. The jumps are ancestors, and `passed` has a bit for each piece of this bench that it has served.
# `turn` is the share of the sharpest that led here, and `leeway` the share that is allowed next.
NODE = Struct(
    "Node",
    **dict.fromkeys("xyz", "double"),
    **dict.fromkeys(("heading", "turn", "leeway", "cost", "earned"), "float"),
    **dict.fromkeys(("parent", "short_jump", "long_jump", "zone", "passed"), "int"),
)
# The settings of one search. gpuopt/pushbacks/ramps/paths.py says what they mean.
COURSE = Struct(
    "Course",
    **dict.fromkeys(("width", "step", "drop", "sharpest_turn", "access", "widest_run", "fixed_reach"), "double"),
    **dict.fromkeys(("step_cost", "bend_cost", "grain", "region"), "double"),
    **dict.fromkeys(("descents", "level_steps", "half_turn", "beam", "quota"), "int"),
    **dict.fromkeys(("samples", "reach_rows", "reach_columns"), "int"),
)
_LIBRARY = Library(
    ("pushbacks/ramp_ground.cpp", "pushbacks/ramp_path.cpp"),
    Struct(
        "Ground",
        block_at="const int[levels, rows, columns]",
        cell="const int[blocks, axes]",
        cell_size="const double[axes]",
        zone="const int[blocks]",
        angle="const double[zones, degrees]",  # in radians, by whole degrees from the grid's south, clockwise
        least_run="const double[zones]",
        most_run="const double[zones]",
        **dict.fromkeys(("levels", "rows", "columns", "blocks", "zones", "benches"), "int"),
    ),
    [NODE, COURSE],
    [
        Function(
            "trace_line",
            points="const double[count, axes]",
            count="int",
            width="double",
            tolerance="double",
            **dict.fromkeys(("cleared", "supporting", "beside"), "short[blocks]"),
        ),
        Function("bench_pieces", "int", label="const int[blocks]", piece="int[blocks]", queue="int[blocks]"),
        Function(
            "find_bridge",
            "int",
            **dict.fromkeys(("is_source", "is_open", "is_goal"), "const bool[blocks]"),
            **dict.fromkeys(("previous", "queue"), "int[blocks]"),
        ),
        Function(
            "nearest_points",
            points="const double[all_points, axes]",
            spans="const int[levels, ends]",
            own="const int[count]",
            count="int",
            nearest="int[count]",
        ),
        Function(
            "find_path",
            "int",
            course="const Course[one]",
            # Above 0 for a block outside the pit, and below 0 for one inside.
            loss="const float[padded_rows, padded_columns, padded_levels]",
            weight="const float[samples, samples, along, across, cone_levels]",
            field="float[levels, sample_rows, sample_columns]",  # negative until it is worked out
            held_top="const int[rows, columns]",  # the highest level that may not be cut
            needed_floor="const int[rows, columns]",  # the lowest that may not be filled
            confinement="int[levels, rows, columns]",  # each cell's place in `lists`; 0 until it is worked out
            lists="int[most_listed]",
            most_listed="int",
            piece="const short[levels, rows, columns]",
            prize="const float[levels, PIECES]",
            nodes="Node[most_nodes]",
            entries="const int[seeds]",
            seeds="int",
            children="Node[most_children]",
            order="int[twice_most_children]",
        ),
    ],
)
_CONSTANTS = {"REACH": REACH, "PIECES": PIECES}


def compile_ramps() -> None:
    """Compile the kernel now, if the cache lacks it, and not on its first use."""
    _LIBRARY.compiled(**_CONSTANTS)


class Footprint(NamedTuple):
    """For each block, the first point of a ramp that does so; NO_POINT if none does."""

    cleared: Ints  # the block is in its cone above, and must be in the pit
    supporting: Ints  # in its cone below, and must not be
    beside: Ints  # on its bench, and near enough to be reached from it


class Ground:
    """It holds no state, so threads may share it."""

    def __init__(self, deposit: Deposit) -> None:
        self.deposit, self.grid, self.ramp = deposit, deposit.grid, deposit.ramp
        grid, blocks = deposit.grid, len(deposit.rows)
        slope = deposit.slope or Slope(angle=90, benches=int(grid.shape[0]))
        azimuths = np.linspace(-180, 180, 361) + grid.rotation
        angle = np.radians([np.broadcast_to(wall_angle(wall, azimuths), azimuths.shape) for wall in slope.walls])
        self.benches, self.most_run = min(slope.benches, int(grid.shape[0])), 1 / np.tan(angle.min(axis=1))
        self.zone = np.zeros(blocks, np.int32) if deposit.zone is None else deposit.zone.astype(np.int32)
        self.block_at = volume_of(grid, np.arange(blocks, dtype=np.int32), AIR)
        self.kernel = Binding(
            _LIBRARY,
            _CONSTANTS,
            {"benches": self.benches},
            block_at=self.block_at,
            cell=np.ascontiguousarray(grid.cells, np.int32),
            cell_size=np.array(grid.size, dtype=float),
            zone=self.zone,
            angle=angle,
            least_run=1 / np.tan(angle.max(axis=1)),
            most_run=self.most_run,
        )

    @property
    def access(self) -> float:
        """How far from the centre line a bench is reached."""
        return self.ramp.width / 2 + float(np.hypot(*self.grid.size[:2]))

    @cached_property
    def top(self) -> Ints:
        """(rows, columns): the level of each column's highest block; -1 where there is none."""
        return self.grid.highest()

    @cached_property
    def is_in_daylight(self) -> Bools:
        """(N,): whether a block has only air above it."""
        level, row, column = self.grid.cells.T
        return np.asarray(level == self.top[row, column])

    def rim_of(self, is_in_pit: Bools) -> Floats:
        """(n, 2): on the grid, the centres of the columns on both sides of a pit's rim."""
        from scipy.ndimage import maximum_filter, minimum_filter

        is_open = self.grid.highest(is_in_pit) >= 0
        is_rim = maximum_filter(is_open, 3) & ~minimum_filter(is_open, 3, mode="constant") & (self.top >= 0)
        return (np.argwhere(is_rim)[:, ::-1] + 0.5) * self.grid.size[:2]

    def footprint(self, points: Floats, tolerance: float = TOLERANCE / 2) -> Footprint:
        """Of a line on the map. A design allows itself half the tolerance of the checks."""
        found = Footprint(*np.full((3, len(self.zone)), NO_POINT, dtype=np.int16))
        line, sizes = (
            np.ascontiguousarray(self.grid.on_the_grid(points)),
            {"count": len(points), "width": self.ramp.width},
        )
        self.kernel.call("trace_line", points=line, **sizes, tolerance=tolerance, **found._asdict())
        return found

    def bench_pieces(self, label: Ints) -> tuple[Ints, int]:
        """Each block's piece, and their number. A piece is the joined blocks of one label on one bench. A negative
        label is in none, and gets -1."""
        piece, queue = np.empty((2, len(label)), dtype=np.int32)
        return piece, self.kernel.call("bench_pieces", label=label.astype(np.int32), piece=piece, queue=queue)

    def bridge(self, is_source: Bools, is_open: Bools, is_goal: Bools) -> Ints:
        """The blocks of the shortest chain that joins a source to a goal through open blocks; none if there is none."""
        previous, queue = np.empty((2, len(is_open)), dtype=np.int32)
        sets = {"is_source": is_source, "is_open": is_open, "is_goal": is_goal}
        return queue[: self.kernel.call("find_bridge", **sets, previous=previous, queue=queue)]

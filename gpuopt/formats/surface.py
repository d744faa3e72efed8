"""What a reader of surfaces gives."""

from dataclasses import dataclass

from gpuopt.support.arrays import Floats

MOST_POINTS, MOST_DXF_BYTES = 2_000_000, 200_000_000
TOO_LARGE_CURE = "Thin it out, or cut it down to the model."


@dataclass(frozen=True)
class Surface:
    """Triangles by layer, each (F, 3, 3); or where there are none, points to be joined."""

    faces: dict[str, Floats]
    points: Floats

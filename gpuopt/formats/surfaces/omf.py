"""The surfaces, lines and points of an OMF file. Each element is a layer."""

from collections.abc import Collection
from pathlib import Path

from gpuopt.formats.damage import reading_as
from gpuopt.formats.omf.project import read_project
from gpuopt.formats.surfaces.surface import Drawing, Mesh, Survey


def read_omf_surfaces(path: Path, layers: Collection[str] = ()) -> Drawing:
    """A project may hold much else, so where it has some of these layers, only they are unpacked."""
    drawing, wanted = Drawing(), set(map(str.casefold, layers))
    with reading_as("OMF", path):
        shapes = read_project(path).shapes
        for name, read in [each for each in shapes if each[0].casefold() in wanted] or shapes:
            vertices, corners = read()
            layer, vertices = name + "+" * drawing.layers.count(name), vertices.reshape(-1, 3)
            if corners is None:
                drawing.surveys[layer] = Survey(vertices)
            elif corners.shape[1] == 3:
                drawing.meshes[layer] = Mesh(vertices, corners)
            else:
                drawing.surveys[layer] = Survey(vertices, corners.reshape(-1, 2))
    return drawing

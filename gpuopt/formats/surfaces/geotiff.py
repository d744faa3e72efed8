"""A GeoTIFF of elevations."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.formats.damage import reading_as
from gpuopt.formats.surfaces.surface import Raster, require_cells
from gpuopt.support.errors import GpuoptError

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GEO_KEYS = 33550, 33922, 34264, 34735
_GDAL_METADATA, _GDAL_NO_DATA = 42112, 42113
_MODEL_TYPE, _RASTER_TYPE = 1024, 1025  # among the keys
_IN_DEGREES, _PIXEL_IS_POINT = 2, 2  # their values


def read_geotiff(path: Path) -> Raster:
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # what it would log, it also raises
    with reading_as("GeoTIFF", path), path.open("rb") as file, tifffile.TiffFile(file) as tiff:
        page: Any = tiff.pages[0]
        tags = {tag.code: tag.value for tag in page.tags.values() if tag.code >= _PIXEL_SCALE}
        if page.samplesperpixel > 2 or page.dtype.itemsize == 1:
            raise GpuoptError(f"{path}: it is a picture, and holds no elevations. Export the DEM, as one band.")
        require_cells(path, page.imagelength, page.imagewidth * page.samplesperpixel * page.imagedepth)
        if page.is_tiled:
            require_cells(path, page.tilelength, page.tilewidth * page.tiledepth)
        ends = np.add(page.dataoffsets, page.databytecounts, dtype=np.float64)
        if len(ends) != np.prod(page.chunked) or ends.max() > path.stat().st_size:
            raise ValueError("it is cut short")
        place = _place(path, tags)
        bands = page.asarray(squeeze=False).swapaxes(0, -1).reshape(page.samplesperpixel, page.imagelength, -1)
        heights = bands[0].astype(np.result_type(bands.dtype, np.float32))
        if _GDAL_NO_DATA in tags:
            heights[heights == heights.dtype.type(float(tags[_GDAL_NO_DATA].replace(",", ".")))] = np.nan
        if len(bands) > 1:
            heights[bands[1] == 0] = np.nan  # transparent
        stated = dict(re.findall(r'role="(scale|offset)">([^<]+)<', tags.get(_GDAL_METADATA, ""))[::-1])
        heights *= float(stated.get("scale", 1))
        heights += float(stated.get("offset", 0))
        return Raster(heights, *place)


def _place(path: Path, tags: dict[int, Any]) -> list[tuple[float, float]]:
    """The first cell's centre, and the steps to the next column and the next row."""
    keys = {key: value for key, _, _, value in np.reshape(tags.get(_GEO_KEYS, ()), (-1, 4)).tolist()}
    if keys.get(_MODEL_TYPE) == _IN_DEGREES:
        raise GpuoptError(f"{path}: its coordinates are degrees. Reproject it to the model's map grid, as in QGIS.")
    if _TRANSFORMATION in tags:
        column_step, row_step, _, corner = np.reshape(tags[_TRANSFORMATION], (4, 4))[:2].T
    elif _PIXEL_SCALE in tags and _TIE_POINTS in tags:
        (dx, dy, *_), (column, row, _, x, y, *_) = tags[_PIXEL_SCALE], tags[_TIE_POINTS]
        column_step, row_step, corner = np.array([[dx, 0], [0, -dy], [x - column * dx, y + row * dy]])
    else:
        raise GpuoptError(f"{path}: this TIFF does not say where it lies. Export it as GeoTIFF, as from QGIS.")
    first = corner if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT else corner + (column_step + row_step) / 2
    return [(float(x), float(y)) for x, y in (first, column_step, row_step)]

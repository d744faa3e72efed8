"""A binary file that is damaged, cut short or swollen is read or refused, and never fills the memory."""

import json
import struct
import tracemalloc
import zipfile
import zlib
from functools import partial

import numpy as np
import pytest

import gpuopt
from bench.harness import model_files
from gpuopt.blocks.ground.topography import ground_over
from gpuopt.formats.table import Table
from gpuopt.study.schema import Topography
from tests.helpers import DATA, surfaces
from tests.helpers.surfaces import POINTS, TOPO, Z

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MOST_BYTES = 200e6
COLUMNS = {"cu": np.arange(24.0).reshape(2, 3, 4)}
HUGE = [
    struct.pack(kind, each) for kind, each in (("<i", 2**31 - 1), ("<i", -1), ("<f", 3e7), ("<d", 9e7), ("<f", np.nan))
]
VALUES = [None, -1, 0, 10**6, 10**30, 0.5, "x", [], {}, [10**4] * 3, [[1]], float("nan"), True]


def sample(name, path):
    path.write_bytes((DATA / "models" / name if name.startswith("model") else TOPO / name).read_bytes())


def read_blocks(path):
    table = Table(path, None)
    return [table.text(column, "") for column in table.columns]


def read_ground(path):
    return ground_over(path, Topography(file=""), POINTS, (10, 10, 5))


FILES = {
    "model.dm": (partial(sample, "model.dm"), read_blocks),
    "extended.dm": (
        lambda path: model_files.write_datamine(path, COLUMNS | {"R": np.full(24, b"OXIDE")}, {}, "<f8"),
        read_blocks,
    ),
    "1.omf": (partial(sample, "model_v1.omf"), read_blocks),
    "draft.omf": (partial(sample, "model_v2.omf"), read_blocks),
    "2.omf": (lambda path: model_files.write_omf_2(path, COLUMNS, [0, 0, 0], [1, 1, 1], halves=True), read_blocks),
    "6.grd": (surfaces.write_surfer_6, read_ground),
    "7.grd": (surfaces.write_surfer_7, read_ground),
    "ground.tif": (partial(sample, "ground.tif"), read_ground),
    "lzw.tif": (lambda path: surfaces.write_geotiff(path, Z, compression="lzw", tile=(16, 16)), read_ground),
    "ground.stl": (partial(sample, "ground.stl"), read_ground),
    "binary.ply": (lambda path: surfaces.write_mesh(path, "ply"), read_ground),
    **{name: (partial(sample, name), read_ground) for name in ("ground.asc", "ground.obj", "ground.ply", "surpac.str")},
}


def refusals(path, read, contents):
    """How many of these the reader refuses."""
    count = 0
    tracemalloc.start()
    try:
        for content in contents:
            path.write_bytes(content)
            try:
                read(path)
            except gpuopt.GpuoptError as error:
                assert str(error).startswith(str(path))
                count += 1
        assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()
    return count


def damaged(whole, random):
    content = bytearray(whole)
    for _ in range(random.integers(1, 4)):
        at = int(len(content) * random.random() ** 2)  # headers most often
        if (kind := random.integers(3)) == 0:
            content[at] = random.integers(256)
        elif kind == 1:
            huge, first = HUGE[random.integers(len(HUGE))], at - at % 4
            content[first : first + len(huge)] = huge
        else:
            content[at:at] = random.bytes(random.integers(1, 9))
    return bytes(content)


@pytest.mark.parametrize("name", FILES)
def test_damaged(tmp_path, name):
    (write, read), path, random = FILES[name], tmp_path / name, np.random.default_rng(0)
    write(path)
    read(path)
    whole = path.read_bytes()
    assert refusals(path, read, (damaged(whole, random) for _ in range(120)))


@pytest.mark.parametrize("name", [name for name in FILES if not name.endswith((".obj", ".asc"))])
def test_cut_short(tmp_path, name):
    (write, read), path = FILES[name], tmp_path / name
    write(path)
    whole = path.read_bytes().rstrip(b"\0")  # a page of Datamine's ends in padding
    ends = np.linspace(250, len(whole) - 10, 15).astype(int)
    assert refusals(path, read, (whole[:end] for end in ends)) == len(ends)


def with_one_value_changed(index, random):
    holder = index = json.loads(json.dumps(index))
    while True:
        key = list(holder)[random.integers(len(holder))] if isinstance(holder, dict) else random.integers(len(holder))
        if not (isinstance(holder[key], dict | list) and holder[key]) or random.random() < 0.15:
            holder[key] = VALUES[random.integers(len(VALUES))]
            return json.dumps(index).encode()
        holder = holder[key]


@pytest.mark.parametrize("name", ["1.omf", "draft.omf", "2.omf"])
def test_an_index_that_says_anything(tmp_path, name):
    FILES[name][0](path := tmp_path / name)
    whole, random = path.read_bytes(), np.random.default_rng(0)

    def changed():
        if name == "1.omf":
            start = int.from_bytes(whole[52:60], "little")
            return whole[:start] + with_one_value_changed(json.loads(whole[start:]), random)
        path.write_bytes(whole)
        with zipfile.ZipFile(path) as source, zipfile.ZipFile(tmp_path / "copy", "w") as target:
            for member in source.namelist():
                data = source.read(member)
                if member == "project.json":
                    data = with_one_value_changed(json.loads(data), random)
                elif member == "index.json.gz":
                    data = zlib.compress(
                        with_one_value_changed(json.loads(zlib.decompress(data, 31)), random), wbits=31
                    )
                target.writestr(member, data)
        return (tmp_path / "copy").read_bytes()

    assert refusals(path, read_blocks, (changed() for _ in range(250))) > 20


def test_arrays_that_unpack_to_far_more_than_their_model(tmp_path):
    packer, megabyte = zlib.compressobj(1), bytes(2**20)
    bomb = b"".join(packer.compress(megabyte) for _ in range(300)) + packer.flush()
    whole = (DATA / "models" / "model_v1.omf").read_bytes()
    index = json.loads(whole[int.from_bytes(whole[52:60], "little") :])
    for each in (each for each in index.values() if each["__class__"] == "ScalarArray"):
        each["array"] |= {"start": 60, "length": len(bomb)}
    first = whole[:52] + (60 + len(bomb)).to_bytes(8, "little") + bomb + json.dumps(index).encode()
    with (
        zipfile.ZipFile(DATA / "models" / "model_v2.omf") as source,
        zipfile.ZipFile(tmp_path / "second", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for name in source.namelist()[:-1]:
            target.writestr(name, source.read(name))
        with target.open(source.namelist()[-1], "w") as member:
            member.writelines([megabyte] * 300)
    assert refusals(tmp_path / "model.omf", read_blocks, [first, (tmp_path / "second").read_bytes()]) == 2


def test_a_mesh_that_claims_too_many_faces(tmp_path):
    whole = (TOPO / "ground.stl").read_bytes()
    (tmp_path / "ground.stl").write_bytes(whole[:80] + (2**31).to_bytes(4, "little") + whole[84:])
    with pytest.raises(gpuopt.GpuoptError, match="2,147,483,648 faces, above the limit of 10,000,000"):
        read_ground(tmp_path / "ground.stl")

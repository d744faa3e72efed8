"""The design that docs/development/architecture.md describes, at every level of folders."""

import ast
import re
import subprocess
import sys
import zipfile
from collections import defaultdict
from graphlib import TopologicalSorter

import pytest

from tests.helpers import ROOT


def imports_in(top):
    """Each module under this folder, with the project's modules that it imports anywhere in its text."""
    found = {}
    for path in (ROOT / top).rglob("*.py"):
        names = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {each.name for each in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path}: a relative import"
                names |= {f"{node.module}.{each.name}" for each in node.names}
        found[path.relative_to(ROOT).with_suffix("").parts] = set(filter(None, map(module_of, names)))
    assert len(found) > 20
    return found


def module_of(dotted):
    parts = tuple(dotted.split("."))
    for candidate in (parts, (*parts, "__init__"), parts[:-1], (*parts[:-1], "__init__")):
        if candidate and ROOT.joinpath(*candidate).with_suffix(".py").is_file():
            return candidate
    return None


def between_neighbours(top):
    """For each module or folder, those beside it from which anything in it imports."""
    needs = defaultdict(set)
    for module, others in imports_in(top).items():
        for other in others - {module}:
            depth = next(at for at, (one, two) in enumerate(zip(module, other, strict=False)) if one != two) + 1
            needs[module[:depth]].add(other[:depth])
    return needs


@pytest.mark.parametrize("top", ["gpuopt", "bench", "tests"])
def test_no_modules_or_folders_import_each_other(top):
    needs = between_neighbours(top)
    assert set(TopologicalSorter(needs).static_order()) >= set(needs)  # a cycle raises, and names itself


def test_a_folder_imports_only_from_those_before_it_in_the_architecture():
    page = (ROOT / "docs/development/architecture.md").read_text(encoding="utf-8")
    listed = [tuple(each.split("/")) for each in re.findall(r"^\| `(gpuopt/[\w/]+)` ", page, re.MULTILINE)]
    assert sorted(listed) == sorted(
        path.parent.relative_to(ROOT).parts for path in ROOT.glob("gpuopt/*/**/__init__.py")
    )
    for folder, others in between_neighbours("gpuopt").items():
        if folder in listed:
            assert not others & set(listed[listed.index(folder) :]), folder


def test_only_the_recourse_package_asks_which_recourse_is_in_use():
    """What is stored and what is shown may differ by it too."""
    asks = re.compile(r"(?<!def )has_rule|spec\.operation|HAS_RULE|isinstance\(\S+, (Rule|PerfectForesight)")
    paths = [
        path for pattern in ("gpuopt/**/*.py", "kernels/*/*.cuh", "kernels/*/*.cpp") for path in ROOT.glob(pattern)
    ]
    asking = {path.relative_to(ROOT).as_posix() for path in paths if asks.search(path.read_text(encoding="utf-8"))}
    assert "gpuopt/search/recourse/choice.py" in asking
    assert not {name for name in asking if not re.match("gpuopt/(search/recourse|storage|report)/", name)}


def test_the_tests_mirror_the_package_and_import_no_other_test():
    for module, others in imports_in("tests").items():
        assert not [other for other in others if other[-1].startswith("test_")], module
        if module[-1].startswith("test_") and module[1] != "end_to_end":
            assert ROOT.joinpath("gpuopt", *module[1:-1]).is_dir(), module


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    homes = {"gpuopt": "", "conf": "gpuopt/", "kernels": "gpuopt/"}
    paths = [path.relative_to(ROOT) for top in homes for path in (ROOT / top).rglob("*") if path.is_file()]
    wanted = {homes[path.parts[0]] + path.as_posix() for path in paths if "__pycache__" not in path.parts}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == wanted

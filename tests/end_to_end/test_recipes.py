"""Each recipe of the manual is applied to a copy of the source, and its example is run there."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT
from tests.helpers.manual import blocks_in, text_of

PAGE = text_of("recipes.md")
RECIPES = dict(re.findall(r"^## (A .*?)\n(.*?)(?=^## |\Z)", PAGE, re.MULTILINE | re.DOTALL))


def apply(edit, folder):
    """Its first line names the file. The lines with no + must stand there once, or else the file is new."""
    header, *lines = edit.splitlines()
    path, old = folder / header.removeprefix("--- "), "".join(f"{each[1:]}\n" for each in lines if each[:1] != "+")
    new = "".join(f"{each[1:]}\n" for each in lines if each[:1] != "-")
    text = path.read_text(encoding="utf-8") if old else ""
    assert text.count(old) == 1 if old else not path.exists(), edit
    path.write_text(text.replace(old, new) if old else new, encoding="utf-8")
    return path


def edited_copy(folder, name):
    """Returns the files that the recipe touches."""
    for top in ("gpuopt", "conf", "kernels", "examples/small_mine"):
        shutil.copytree(ROOT / top, folder / top, ignore=shutil.ignore_patterns("__pycache__"))
    return {apply(edit, folder) for edit in blocks_in(RECIPES[name], "diff")}


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_fits_the_source_and_touches_three_files_at_most(tmp_path, name):
    (stated,) = re.findall(rf"^\| \[{name}\].*\| (\d) \|$", PAGE, re.MULTILINE)
    assert len(edited_copy(tmp_path, name)) == int(stated) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_a_recipes_example_runs(tmp_path, name):
    edited_copy(tmp_path, name)
    (example,) = blocks_in(RECIPES[name], "python")
    assert "assert " in example
    script = blocks_in(PAGE, "python")[0] + example
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr

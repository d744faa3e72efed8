"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
from functools import reduce

import numpy as np
import pytest
import yaml

import gpuopt
from gpuopt.loading.study import merged
from tests.helpers import ROOT
from tests.helpers.commands import command, summary
from tests.helpers.manual import PAGES, blocks_in, examples, text_of
from tests.helpers.studies import write_minelib


def commands(page):
    lines = [line for block in blocks_in(text_of(page), "sh") for line in block.splitlines()]
    return [shlex.split(line.split("python -m gpuopt")[1], comments=True) for line in lines if "-m gpuopt" in line]


@pytest.fixture
def folder(tmp_path):
    """With the files that the examples name."""
    (tmp_path / "study.yaml").write_text(examples("study.md", "yaml")[0])
    rows = [f"{20 * x},0,{15 * z},1e6,1,0.9,{x / 10},1.2,{z / 4}\n" for x in range(8) for z in range(4)]
    (tmp_path / "blocks.csv").write_text("x,y,z,tonnes,cu_1,cu_2,cu_3,cu_4,cu_5\n" + "".join(rows))
    write_minelib(tmp_path)
    for path in tmp_path.glob("tiny.*"):
        path.rename(path.with_stem("kd"))
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page) and "tutorials/" not in page])
def test_the_commands_run_on_a_short_budget(folder, page):
    shutil.copytree(ROOT / "examples", folder / "examples")
    for words in commands(page):
        if "+launcher=slurm" in words:  # only as far as it goes without a cluster
            words = [word for word in words if word != "-m" and "," not in word]
            assert "partition: gpu" in command(folder, *words, "--cfg", "hydra").stdout
            continue
        words = ["+experiment=copper_small" if word == "+experiment=copper" else word for word in words]
        if "+experiment=copper_mine" in words:  # the README runs its small version too
            mine = yaml.safe_load(command(folder, *words, "--cfg", "job").stdout)["study"]
            assert (mine["operation"], mine["mines"]["pit"]["pushbacks"]["count"]) == ("rule", 6)
            continue
        run = command(folder, *words, "iterations=20000", "time_limit=null", "backend=cpu")
        assert run.returncode == 0, run.stderr
        written = re.findall(r"Files are in ([^;\n]+)", run.stdout)
        assert written or "-m" in words or {"task=init", "task=check"} & set(words)
        assert all(summary(folder / each)["format"] == 1 for each in written)


@pytest.mark.slow
def test_the_python_example_runs(folder):
    (folder / "example.py").write_text(examples("python.md", "python")[0])
    run = subprocess.run([sys.executable, "example.py"], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert float(run.stdout.split()[0]) == summary(folder / "run")["objective"] > 0


def followed(page, folder):
    """Each command of a tutorial, its run, and what the page shows of it."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    for words, shown in zip(commands(page), examples(page, "text"), strict=True):
        run = command(folder, *words, "backend=cpu")
        assert run.returncode == 0, run.stderr
        assert "warning" not in run.stderr
        yield words, run, shown


@pytest.mark.slow
def test_the_tutorial_shows_what_its_reader_sees(tmp_path, all_cores):
    for words, run, shown in followed("first-plan.md", tmp_path):
        if words[0].startswith("task="):
            assert " ".join(shown.split()) in " ".join(run.stdout.split())
        else:  # a search differs a little between processors
            for name in ("Objective", "Bound"):
                seen, told = (re.search(rf"^{name} +([\d,]+)", text, re.MULTILINE)[1] for text in (run.stdout, shown))
                assert int(seen.replace(",", "")) == pytest.approx(int(told.replace(",", "")), rel=0.01)
    script = examples("first-plan.md", "python")[0]
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert "block_count" in run.stdout, run.stderr


@pytest.mark.slow
def test_the_tutorial_of_a_year_shows_what_its_reader_sees(tmp_path, all_cores):
    for _, run, shown in followed("a-year-later.md", tmp_path):
        seen, told = (
            [
                int(each.replace(",", ""))
                for each in re.findall(r"^ ?(?:Objective|\w+ NPV|cu_price) +([\d,]+)", text, re.MULTILINE)
            ]
            for text in (run.stdout.split("\nNPV")[0], shown)
        )
        assert told
        assert seen == pytest.approx(told, rel=0.03)  # a search differs a little between processors
    by_change = summary(tmp_path / "outputs/changes")["changes_by_period"]
    assert by_change["kept"][0] > 0.95 * sum(each[0] for each in by_change.values())


@pytest.mark.slow
def test_the_example_mines_are_what_their_script_makes(tmp_path):
    copy = shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("*.csv"))
    subprocess.run([sys.executable, copy / "make_blocks.py"], check=True)
    names = [path.relative_to(ROOT) for path in ROOT.glob("examples/*/*.csv")]
    assert len(names) == 4
    for name in names:
        made, shipped = (np.loadtxt(folder / name, delimiter=",", skiprows=1) for folder in (tmp_path, ROOT))
        assert (made != shipped).mean() < 1e-4  # a grade may round the other way


def test_the_mining_constraints_examples_load(folder):
    slope, width = map(yaml.safe_load, examples("mining-constraints.md", "yaml"))
    spec = gpuopt.load_study(folder / "study.yaml", {"mines": {"pit": slope}, **width}).spec
    assert (len(spec.mines["pit"].slope.walls), spec.mining_width.blocks) == (3, 3)


def test_the_pushbacks_examples_load(folder):
    for example in map(yaml.safe_load, examples("pushbacks.md", "yaml")):
        rules = gpuopt.load_study(folder / "study.yaml", {"mines": {"pit": example}}).spec.mines["pit"].pushbacks
        assert rules.benches_per_period == 12


@pytest.mark.parametrize("page", ["complexes.md", "money.md"])
def test_the_examples_of_complexes_load_and_have_a_bound(folder, page):
    overrides = reduce(merged, map(yaml.safe_load, examples(page, "yaml")))
    assert gpuopt.check(gpuopt.load_study(folder / "study.yaml", overrides))["no_bound"] is None


@pytest.mark.parametrize("page", ["calendar.md", "reserves.md", "stable-plans.md"])
def test_the_examples_of_a_planners_year_load(folder, page):
    overrides = reduce(merged, map(yaml.safe_load, examples(page, "yaml")))
    assert gpuopt.load_study(folder / "study.yaml", overrides).spec != gpuopt.load_study(folder / "study.yaml").spec


def test_the_example_of_risk_aversion_loads(folder):
    (example,) = map(yaml.safe_load, examples("operating.md", "yaml"))
    assert gpuopt.load_study(folder / "study.yaml", example).spec.risk_aversion.worst_share == 0.2


def test_the_contents_list_every_page():
    listed = {f"docs/{each}" for each in re.findall(r"\]\(([\w/-]+\.md)", text_of("docs/README.md"))}
    assert listed == {page for page in PAGES if page.count("/") == 2}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text_of(page))
    assert links
    for target, anchor in links:
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.is_file(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]

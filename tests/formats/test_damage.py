"""Whatever is done to a file, reading it gives a result or our own error."""

import contextlib
import re

import numpy as np
import pyarrow.csv as csv
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import gpuopt
from gpuopt.expressions.arithmetic import compute
from gpuopt.expressions.parser import parse
from gpuopt.expressions.terms import text_tests
from gpuopt.problem.problem import build_problem
from gpuopt.storage.read_start import read_start
from tests.helpers.studies import write_minelib, write_pcpsp, write_tiny

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::RuntimeWarning")]
seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))

WORDS = [
    *(
        b"",
        b"0",
        b"-1",
        b"1",
        b"2",
        b"7",
        b"0.5",
        b"1e9",
        b"1e30",
        b"1e308",
        b"-1e308",
        b"1e-320",
        b"9" * 25,
        b"99999999",
    ),
    *(b"nan", b"inf", b"x", b"pit", b"mill", b"null", b"true", b"[]", b"{}", b"{s}", b"1,5", b"\xd9\xa3", b"\xc2\xb2"),
    *(b",", b";", b"\t", b" ", b"\n", b"\r", b'"', b":", b"%", b"#", b"\x00", b"\xff\xfe", b"\xef\xbb\xbf", b"\x81"),
]
EDITS = st.lists(
    st.tuples(
        st.sampled_from(["word", "word", "word", "insert", "drop line", "repeat line", "cut", "byte"]),
        st.integers(0, 9999),
        st.sampled_from(WORDS),
    ),
    min_size=1,
    max_size=3,
)


def damaged(content, edits):
    for kind, number, word in edits:
        parts = re.split(rb"([\w.+-]+)", content) if kind == "word" else content.splitlines(keepends=True)
        at = number % (len(content) or 1)
        if kind == "word" and len(parts) > 1:
            parts[1 + 2 * (number % (len(parts) // 2))] = word
        elif kind.endswith("line") and parts:
            parts[number % len(parts)] *= 2 * (kind == "repeat line")
        else:
            rest = {"cut": b"", "byte": bytes([number % 256]) + content[at + 1 :]}.get(kind, word + content[at:])
            parts = [content[:at], rest]
        content = b"".join(parts)
    return content


def survives(path, read):
    whole = path.read_bytes()
    read()
    refusals = []

    @settings(seeded, max_examples=120)
    @given(EDITS)
    def check(edits):
        path.write_bytes(damaged(whole, edits))
        try:
            read()
        except gpuopt.GpuoptError as error:
            refusals.append(error)

    check()
    assert refusals


TOKENS = [
    *"()[],+-*/<>'\"#.\\\n\0",
    "**",
    "==",
    " and ",
    " or ",
    "not ",
    " if ",
    " else ",
    "lambda:",
    "a",
    "a.b",
    "1",
    "0",
]
TOKENS += ["1e999", "1j", "9" * 400, "0x1f", "True", "None", "min(", "interp(", "where(", "log(", "[1, 2]", "'OX'", "é"]


@settings(seeded, max_examples=1500)
@given(st.lists(st.sampled_from(TOKENS), max_size=9).map("".join) | st.text(max_size=12))
@pytest.mark.quick
def test_expressions(source):
    with contextlib.suppress(ValueError):  # which a study turns into its own error, with the key
        term = parse(source)
        assert text_tests(term) or np.shape(compute(term, lambda _: np.arange(3.0))) in ((), (3,))


@pytest.mark.parametrize("name", ["blocks.csv", "blocks.parquet", "blocks.gslib", "study.yaml"])
def test_studies_and_their_block_files(tmp_path, name):
    study = write_tiny(tmp_path, ("study.yaml", "blocks.csv", name if name.startswith("blocks") else "blocks.csv"))
    pq.write_table(csv.read_csv(tmp_path / "blocks.csv"), tmp_path / "blocks.parquet")
    (tmp_path / "blocks.gslib").write_text("grid\n2 2 1 2 5 5 5 10 10 10\ntonnes\ngrade\n100 2\n100 1\n90 0\n90 0.1\n")
    survives(tmp_path / name, lambda: build_problem(gpuopt.load_study(study)))


@pytest.mark.parametrize("suffix", [".cpit", ".pcpsp", ".prec", ".blocks", ".sol"])
def test_minelib(tmp_path, suffix):
    study = write_pcpsp(tmp_path) if suffix == ".pcpsp" else write_minelib(tmp_path)
    (tmp_path / "tiny.sol").write_text("0 0 0 1\n1 0 0 0.5\n1 0 1 0.5\n2 0 1 1\n")

    def read():
        loaded = gpuopt.load_study(study)
        return (
            gpuopt.evaluate(loaded, tmp_path / "tiny.sol", backend="numpy")
            if suffix == ".sol"
            else build_problem(loaded)
        )

    survives(study.with_suffix(suffix), read)


@pytest.mark.parametrize(
    "name", ["schedule.csv", "policy.csv", "capex.csv", "streams.parquet", "membership.parquet", "centres.csv"]
)
def test_plans(tmp_path, name):
    study, run = gpuopt.load_study(write_tiny(tmp_path), {"materials": {"waste": {"clusters": 2}}}), tmp_path / "run"
    gpuopt.optimize(study, iterations=3000, backend="cpu").save(run)
    problem = build_problem(study)
    survives(run / name, lambda: (read_start(problem, run), gpuopt.evaluate(study, run, backend="numpy")))

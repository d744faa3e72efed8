import math

import numpy as np
import pytest

import gpuopt
from gpuopt.backend.codegen.layout import Target
from gpuopt.expressions.parser import parse
from gpuopt.search.recourse.choice import program_for
from tests.helpers.studies import load_problem, write_tiny

# With n = 2 in period 2 of the tiny plan.
MEANINGS = {
    "-n ** 2 + 2 ** -1": -3.5,
    "7 / (n - 2) + 7 / 0 + n / 0": 0,
    "(1 < n <= 2) + 2 * (n > 2) + 4 * (n >= 2) + 8 * (n == 2) + 16 * (n != 2)": 13,
    "(n and 0) + 2 * (0 or n) + 4 * (not n) + 8 * (n and 3)": 10,
    "min(n, 5, 1.5) + max(-1, n) + abs(-n)": 5.5,
    "exp(n) + log(n) + sqrt(n)": math.exp(2) + math.log(2) + math.sqrt(2),
    "clip(n, 3, 4) + clip(n, 0, 1) + where(n, 10, log(-n))": 14,
    "interp(n, [0, 4], [10, 30]) + interp(n, [3, 4], [1, 2]) + interp(n, [-2, -1], [5, -7])": 14,
    "period * 10 + shovel.units + bonus": 21,
}


def check_meanings(folder, backend):
    quantities = {"n": {"value": "mill.cu"}} | {f"q{i}": {"value": text} for i, text in enumerate(MEANINGS)}
    quantities["q5"] = {"value": list(MEANINGS)[5].replace("(n)", "(max(n, 1))")}  # n is 0 in period 1
    quantities["q6"] = {"value": list(MEANINGS)[6].replace("log(-n)", "log(1 - n)")}
    study = gpuopt.load_study(write_tiny(folder), {"quantities": quantities, "constants": {"bonus": {1: 5, 2: None}}})
    values = gpuopt.evaluate(study, folder / "plan", backend=backend).quantities
    assert [values[f"q{i}"][1, 0] for i in range(len(MEANINGS))] == pytest.approx(list(MEANINGS.values()))


def test_meanings_in_the_kernels(tmp_path, backend):
    check_meanings(tmp_path, backend)


def test_meanings_in_the_reference(tmp_path):
    check_meanings(tmp_path, "numpy")


@pytest.mark.parametrize(
    "text",
    [
        *("__import__('os').system('true')", "a[0]", "lambda: 1", "a if b else c", "a % 2", "a ^ 2", "a // 2", "+a"),
        *("a in [1]", "True", "'text' + a", "a < 'text'", "[1, 2]", "1,000", "f'{a}'", "1e999", "1j", "a # b", ""),
        *("min(a)", "abs(a, b)", "min(a, b, key=c)", "interp(a, [1, 0], [1, 2])", "interp(a, b, c)", "abs(a).b"),
        *("-" * 5000 + "1", "(" * 500 + "1" + ")" * 500, "+".join("a" * 5000), "a" + ".b" * 3000, "a\0"),
    ],
    ids=lambda text: repr(text[:20]),
)
def test_outside_the_grammar(text):
    with pytest.raises(ValueError, match=r"\w+ \w+"):
        parse(text)


def test_no_name_or_number_of_the_users_reaches_the_source(tmp_path):
    def source(*edits):
        problem, _ = load_problem(write_tiny(tmp_path, *(("study.yaml", *edit) for edit in edits)))
        program = program_for(problem)
        return program.source(Target("cpu", "float32", 8, False)), program.flow.inputs.parameters

    plain, numbers = source()
    renamed, other_numbers = source(("copper:", "metal:"), ("1000", "[-1, 0]"), ("max: 100", "max: 1"), ("0.1", "0"))
    assert renamed == plain
    assert not np.array_equal(numbers, other_numbers)

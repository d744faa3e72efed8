"""The cash flow by line, its IRR and its payback."""

import numpy as np
import openpyxl
import pyarrow.csv as csv
import pytest

import gpuopt
from gpuopt.plans.statement import internal_rate, payback_years
from tests.helpers.outputs import drawn
from tests.helpers.studies import CONFORMANCE


@pytest.mark.parametrize(
    ("cash", "irr", "payback"),
    [
        ([-100, 0, 121], 0.1, 1 + 100 / 121),
        ([0, -100, 150, 0], 0.5, 1 + 100 / 150),
        ([-100, 81, 0], -0.19, None),
        ([-100, 300, -300, 200], 1, 2.5),
        ([-1000, 2300, -620, 40], 1, 1000 / 2300),  # it also turns at -90%, from its last two years
        ([-1000, 1100, -260, 16], -0.2, None),  # the same, in a loss
        ([100, -30, 2], None, 0),
        ([0, 5, 5], None, 0),
        ([-5, -5, 0], None, None),
        ([0, 0, 0], None, None),
    ],
)
def test_the_returns_of_a_cash_flow(cash, irr, payback):
    cash, years = np.array(cash, dtype=float), np.arange(len(cash), dtype=float)
    assert (internal_rate(cash, years), payback_years(cash, years)) == pytest.approx((irr, payback))


@pytest.fixture(scope="module")
def result():
    study = gpuopt.load_study(CONFORMANCE / "money-1" / "study.yaml")
    return gpuopt.evaluate(study, CONFORMANCE / "money-1" / "plan", backend="numpy")


@pytest.fixture(scope="module")
def run(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("statement") / "run")
    return folder


def test_the_lines_add_up_to_the_cash_and_the_cash_to_the_npv(result, run):
    table = csv.read_csv(run / "cash_flow.csv")
    period, scenario, cash, *lines = (np.array(column, dtype=float) for column in table.columns)
    assert table.column_names[:3] == ["period", "scenario", "cash"]
    assert period.min() == 0
    assert np.sum(lines, axis=0) == pytest.approx(cash)
    assert np.bincount(scenario.astype(int) - 1, cash / 1.08**period) == pytest.approx(result.npv_by_scenario)
    assert np.sum(table["working_capital"]) == pytest.approx(0, abs=1e-6)
    assert (result.irr, result.payback) == (result.summary["irr"], result.summary["payback"])


def test_the_report_and_the_workbook_have_the_statement(result, run):
    book = openpyxl.load_workbook(run / "summary.xlsx")
    lines = {name: values for name, _, *values in book["Statement"].values}
    for name, key in {"Revenue": "revenue", "Depreciation": "depreciation", "Free cash flow": "cash"}.items():
        assert lines[name] == pytest.approx(result.cash_flow[key].mean(axis=1))
    assert lines["Tax, P90"] == pytest.approx(np.percentile(result.cash_flow["tax"], 10, axis=1))
    assert {row[0]: row[1] for row in book["Summary"].values}["IRR"] == pytest.approx(result.irr)
    page = (run / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in (f"{result.irr:.1%}", f"{result.payback:.1f} years", "Working capital"))
    assert drawn(run / "report.html", "Tax paid", "P10", "optimized").max() > 0

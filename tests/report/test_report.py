"""The tables for other software, and the report's numbers against them."""

import base64
import gzip
import shutil

import numpy as np
import openpyxl
import pyarrow.csv as csv
import pyarrow.parquet as pq
import pytest
from scipy import stats

import gpuopt
from tests.helpers.commands import job, summary
from tests.helpers.outputs import by_period_and_scenario, drawn, page_data, pit_boxes
from tests.helpers.studies import write_minelib, write_random, write_tiny

pytestmark = pytest.mark.slow

HOSTILE = '=1+1</script><img src=x onerror="alert(1)"><b>{{7*7}}'
PRESENTATION = {
    "name": HOSTILE,
    "mines": {"pit0": {"realizations": 20, "held_out": 15}},
    "quantities": {"feed": {"label": "Mill feed", "unit": "t"}, "leached": {"label": HOSTILE, "unit": HOSTILE}},
    "report": {"grades": {"Copper": {"value": "100 * cu / tonnes", "unit": "%"}}},
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    job(study_file=write_random(folder, 2), study=PRESENTATION, iterations=20_000, out=folder / "run")
    return folder / "run"


@pytest.mark.parametrize("which", ["optimized", "held_out"])
def test_the_tables_add_up_to_the_summary_and_the_charts_show_them(run, which):
    figures, page = summary(run) if which == "optimized" else summary(run)["held_out"], run / "report.html"

    def quantity(column, **keys):
        return by_period_and_scenario(run / "quantities.parquet", column, set=which, **keys)

    def flow(**keys):
        return by_period_and_scenario(run / "flows.parquet", "amount", set=which, **keys)

    bought = csv.read_csv(run / "capex.csv").to_pylist()
    spent = sum({"truck": 9000, "line": 40000}[row["option"]] * row["units"] / 1.1 ** row["period"] for row in bought)
    assert quantity("discounted_cash").sum(axis=0) - spent == pytest.approx(figures["npv_by_scenario"])
    penalty = quantity("discounted_penalty").sum(axis=0).mean() + summary(run)["width_cost"]
    assert penalty == pytest.approx(figures["penalty"])
    feed = quantity("value", quantity="feed")
    assert flow(target="mill", attribute="tonnes") == pytest.approx(feed)
    assert quantity("cash", quantity="feed") == pytest.approx(-9 * feed)
    stock = by_period_and_scenario(run / "stocks.parquet", "amount", set=which, stockpile="high", attribute="tonnes")
    change = flow(target="high", attribute="tonnes") - flow(source="high", attribute="tonnes")
    assert stock == pytest.approx(1500 + change.cumsum(axis=0), abs=1e-6)

    for name, percentile in (("P10", 90), ("P50", 50), ("P90", 10)):
        assert drawn(page, "Mill feed", name, which) == pytest.approx(np.percentile(feed, percentile, axis=1))
        npv = np.percentile(figures["npv_by_scenario"], percentile)
        assert drawn(page, "Discounted cash flow so far", name, which)[-1] == pytest.approx(npv)
        assert f">{npv:,.0f}<" in page.read_text(encoding="utf-8")
    assert drawn(page, "Closing stock (mean)", "high", which) == pytest.approx(stock.mean(axis=1), 1e-7, 1e-6)
    fed = feed.min(axis=1) > 10
    grade = 100 * flow(target="mill", attribute="cu")[fed] / feed[fed]
    assert drawn(page, "mill: Copper", "P50", which)[fed] == pytest.approx(np.median(grade, axis=1))
    trucks = drawn(page, "truck", "In service")
    assert trucks.any()
    assert drawn(page, "mined", "Upper limit", which)[1::3] == pytest.approx(3000 + 4000 * trucks)
    (chances,) = (each for each in page_data(page)["charts"] if each["title"] == "Chance of a miss")
    (heat,) = (each for each in chances["traces"] if each["set"] == which)
    is_short = feed < 0.995 * quantity("min", quantity="feed")
    assert heat["z"][heat["y"].index("Mill feed: too low")] == pytest.approx([None, *is_short.mean(axis=1)[1:]])


def test_destinations_and_cut_offs_follow_from_the_policy(run):
    schedule = csv.read_csv(
        run / "schedule.csv", convert_options=csv.ConvertOptions(strings_can_be_null=True)
    ).to_pylist()
    policy = {
        (r["material"], r["cluster"], r["period"]): r["destination"]
        for r in csv.read_csv(run / "policy.csv").to_pylist()
    }
    blocks, sent, grades = csv.read_csv(run.parent / "pit0.csv").to_pylist(), {}, {}
    for row in pq.read_table(run / "membership.parquet").to_pylist():
        if period := schedule[row["block"]]["period"]:
            sent.setdefault(row["block"], []).append(policy[key := (row["material"], row["cluster"], period)])
            grades.setdefault(key, []).append(blocks[row["block"]][f"cu_{row['realization']}"])
    assert any(len(set(each)) > 1 for each in sent.values())
    for row in schedule:
        shares = {name: sent[row["block"]].count(name) / 20 for name in sent.get(row["block"], ())}
        assert row["probability"] == max(shares.values(), default=None) == shares.get(row["likeliest_destination"])
    cut_offs = csv.read_csv(run / "cut_offs.csv").to_pylist()
    assert len(cut_offs) == len(grades)
    for row in cut_offs:
        own = grades[key := (row["material"], row["cluster"], row["period"])]
        assert (row["destination"], row["blocks"]) == (policy[key], pytest.approx(len(own) / 20))
        assert (row["from"] or 0) <= min(own) <= max(own) <= (row["to"] or np.inf)
    assert any(row["from"] and row["to"] for row in cut_offs)


def test_the_pit_view_holds_the_schedule(run):
    (pit,) = pit_boxes(run / "report.html")
    box = np.frombuffer(gzip.decompress(base64.b64decode(pit["box"])), "<u2").reshape(pit["shape"][::-1])
    schedule = csv.read_csv(run / "schedule.csv").to_pylist()
    assert np.count_nonzero(box) == len(schedule)
    for row in schedule:
        i, j, k = np.round((np.array([row[axis] for axis in "xyz"]) - pit["first"]) / pit["size"]).astype(int)
        assert box[k, j, i] == (row["period"] or pit["periods"] + 1)


@pytest.mark.parametrize("rotation", [0, 90])
def test_surfaces_are_in_the_users_coordinates(tmp_path, rotation):
    places = [(5, 5), (15, 5), (25, 5)] if rotation == 0 else [(5, -5), (5, -15), (5, -25)]
    study = write_tiny(tmp_path)
    rows = [*(f"{x},{y},15,100,0.1" for x, y in places), "{},{},5,100,2".format(*places[1])]
    (tmp_path / "blocks.csv").write_text("\n".join(["x,y,z,tonnes,grade", *rows]))
    (tmp_path / "plan" / "schedule.csv").write_text("mine,block,period\npit,0,1\npit,1,1\npit,2,2\npit,3,2\n")
    turned = {"mines": {"pit": {"rotation": rotation}}}
    job(task="evaluate", study_file=study, study=turned, plan=tmp_path / "plan", out=tmp_path / "run")
    for period, heights in enumerate([(20, 20, 20), (10, 10, 20), (10, 0, 10)]):
        expected = [[*place, z] for place, z in zip(places, heights, strict=True)]
        assert np.loadtxt(tmp_path / "run" / "surfaces" / f"pit_{period}.xyz").tolist() == expected


def test_the_workbook_has_the_same_numbers_and_no_formula_but_its_own(run):
    book = openpyxl.load_workbook(run / "summary.xlsx")
    assert book["Summary"]["A1"].value == HOSTILE
    formulas = [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    assert {cell.parent.title for cell in formulas} == {"Board", "Live NPV"}
    assert not any("1+1" in cell.value for cell in formulas)
    columns = {column[0]: column[1:] for column in zip(*book["Quantities, held out"].values, strict=True)}
    feed = by_period_and_scenario(run / "quantities.parquet", "value", set="held_out", quantity="feed")
    assert columns["Mill feed (t), P10"] == pytest.approx(np.percentile(feed, 90, axis=1))
    cash = {column[0]: column[1:] for column in zip(*book["Cash flow"].values, strict=True)}
    assert cash["Discounted so far, mean"][-1] == pytest.approx(summary(run)["npv"])


def test_the_report_is_written_again_from_the_tables_alone(run, tmp_path):
    moved = shutil.copytree(run, tmp_path / "moved", ignore=shutil.ignore_patterns("report.html"))
    (moved / "study.yaml").write_text((moved / "study.yaml").read_text().replace("pit0.csv", "gone.csv"))
    job(task="report", plan=moved)
    assert (moved / "report.html").read_bytes() == (run / "report.html").read_bytes()
    (moved / "quantities.parquet").unlink()
    with pytest.raises(gpuopt.GpuoptError, match="run task=evaluate"):
        job(task="report", out=moved)


def test_a_plan_that_mines_nothing_has_a_report(tmp_path):
    job(study_file=write_tiny(tmp_path), study={"constants": {"price": 1}}, iterations=1000, out=tmp_path / "run")
    assert drawn(tmp_path / "run" / "report.html", "mined", "Plan", "optimized").tolist() == [0, 0]


@pytest.mark.quick
def test_the_comparison_is_of_both_designs_on_the_same_held_out_scenarios(tmp_path):
    """The deterministic design believes in a smaller mill, and is judged by the real one."""
    smaller = {"deterministic": {"quantities": {"feed": {"max": 5000}}}}
    job(
        task="compare",
        study_file=write_random(tmp_path, 2),
        study=smaller,
        hold_out=15,
        iterations=5000,
        out=tmp_path / "run",
    )
    run = tmp_path / "run"
    found, plain, robust = (summary(run / name) for name in ("", "deterministic", "stochastic"))
    assert [len(each["npv_by_scenario"]) for each in (plain, robust)] == [1, 20]
    assert plain["held_out"]["scenarios"] == robust["held_out"]["scenarios"] == {"pit0": list(range(21, 36))}
    for key in ("npv", "objective"):
        after, before = (each["held_out"][f"{key}_by_scenario"] for each in (robust, plain))
        gain = found[f"{key}_difference"]
        assert (gain["low"], gain["high"]) == pytest.approx(tuple(stats.ttest_rel(after, before).confidence_interval()))
        assert gain["share"] == pytest.approx((np.mean(after) - np.mean(before)) / abs(np.mean(before)))
    table = run / "deterministic" / "quantities.parquet"
    believed, real = (by_period_and_scenario(table, "max", set=s, quantity="feed") for s in ("optimized", "held_out"))
    assert real - believed == pytest.approx(1000)
    high, low = np.percentile(by_period_and_scenario(table, "value", set="held_out", quantity="feed"), [90, 10], axis=1)
    stretch = len(high) // 2
    expected = {"early": (high - low)[:stretch].mean(), "late": (high - low)[-stretch:].mean()}
    assert found["bands"]["feed"]["deterministic"] == pytest.approx(expected)
    fitted = by_period_and_scenario(
        run / "stochastic" / "quantities.parquet", "value", set="optimized", quantity="feed"
    )
    widths = np.diff(np.percentile(fitted, [10, 90], axis=1), axis=0)[0]
    assert found["own_bands"]["feed"]["early"] == pytest.approx(widths[:stretch].mean())
    assert drawn(run / "report.html", "feed: deterministic", "P10") == pytest.approx(high)


@pytest.mark.quick
def test_the_scenario_curve_is_of_plans_on_nested_sets(tmp_path):
    run = tmp_path / "run"
    job(task="scenarios", study_file=write_random(tmp_path, 2), hold_out=15, scenario_step=12, iterations=3000, out=run)
    plans = [summary(run / f"scenarios_{count}") for count in (1, 12, 20)]
    few, more, most = (set(each["scenarios"]["pit0"]) for each in plans)
    assert few < more < most
    held_out = [each["held_out"]["objective"] for each in plans]
    assert drawn(run / "report.html", "The objective as scenarios are added", "Held out") == pytest.approx(held_out)
    assert [step["against_all"]["mean"] for step in summary(run)["steps"]] == pytest.approx(
        np.subtract(held_out, held_out[-1])
    )


def test_the_page_works_offline_in_a_browser(run, tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed; on Debian: apt-get install chromium")
    sync_api = pytest.importorskip("playwright.sync_api")
    job(study_file=write_minelib(tmp_path), iterations=1000, out=tmp_path / "minelib")
    job(task="sensitivity", plan=run, inputs="quantities.leached.price", iterations=1000, out=tmp_path / "tornado")
    job(task="diff", plan=tmp_path / "tornado/quantities.leached.price_low", against=run, out=tmp_path / "diff")
    faults, requests = [], []
    with sync_api.sync_playwright() as playwright:
        # Chromium's own services get no address to call.
        flags = ["--enable-unsafe-swiftshader", "--host-resolver-rules=MAP * ~NOTFOUND"]
        page = playwright.chromium.launch(executable_path=chromium, args=flags).new_page()
        page.set_default_timeout(300_000)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda request: requests.append(request.url))
        files = [
            (folder / "report.html").as_uri()
            for folder in (tmp_path / "minelib", tmp_path / "diff", tmp_path / "tornado", run)
        ]
        for file in files:
            page.goto(file)
            page.wait_for_selector("body[data-drawn]")
            assert page.locator(".chart:not(.js-plotly-plot), .view:not(.js-plotly-plot)").count() == 0
        heights = "charts => charts.map(chart => chart._fullLayout.height)"
        before = page.eval_on_selector_all(".chart", heights)
        page.set_viewport_size({"width": 1100, "height": 720})
        page.eval_on_selector_all(".chart", "charts => Promise.all(charts.map(chart => Plotly.Plots.resize(chart)))")
        assert page.eval_on_selector_all(".chart", heights) == before
        assert page.inner_text("h1") == HOSTILE
        assert HOSTILE in page.locator("svg text").all_text_contents()

        def shown(view):
            return np.array(page.eval_on_selector(f"#pit .{view} .view", "element => element.data[0].z"), dtype=float)

        never = pit_boxes(run / "report.html")[0]["periods"] + 1
        bench, surface = shown("bench"), shown("surface")
        page.locator("#pit .time input").fill("1")
        assert page.inner_text("#pit .time output") == "1"
        assert ((bench > 1) & (bench < never)).any()
        np.testing.assert_array_equal(shown("bench"), np.where(bench > 1, never, bench))
        assert np.nansum(shown("surface")) > np.nansum(surface)
        page.eval_on_selector(
            "#summary .time output",
            "at => { played = []; new MutationObserver(() => played.push(at.value)).observe(at, {childList: true}) }",
        )
        page.click("#summary .time button")
        page.wait_for_function("() => played[0] && document.querySelector('.time button').textContent === 'Play'")
        assert page.evaluate("played") == [str(period) for period in range(never)]
        page.emulate_media(media="print")
        assert page.locator("#summary .paper").is_visible()
        page.emulate_media(media="screen")
        page.select_option("#set", "optimized")
        page.wait_for_function("() => document.querySelector('#production .chart').data[0].set === 'optimized'")
    assert faults == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == files

"""Ordinary slips in a study or its blocks are refused or warned of, and what is right is left in peace."""

import re

import pytest

import gpuopt
from tests.helpers import ROOT
from tests.helpers.commands import command, job, summary
from tests.helpers.studies import CONFORMANCE

STUDY, BLOCKS = "study.yaml", "pit.csv"
FIRST_ROW = "512030.0,7301010.0,2410.0,15177.0,0.076,"
RECOVERED = (STUDY, "0.88 * mill.cu", "mill.out.cu")


def edited(folder, *edits):
    """Each edit is a file, and either a text in it with its replacement or a function of the whole."""
    for name in (STUDY, BLOCKS):
        text = (CONFORMANCE / "optimum-1" / name).read_text(encoding="utf-8")
        for _, old, *new in (edit for edit in edits if edit[0] == name):
            assert not new or old in text
            text = text.replace(old, new[0], 1) if new else old(text)
        (folder / name).write_text(text, encoding="utf-8")
    return folder / STUDY


def doubts(warnings):
    return [each for each in warnings if "reaches the side" not in each]


def warnings_of(path):
    return doubts(gpuopt.check(gpuopt.load_study(path))["warnings"])


def value(path):
    return gpuopt.evaluate(gpuopt.load_study(path), CONFORMANCE / "optimum-1" / "plan", backend="numpy").objective


def top(text):
    return STUDY, "periods: 3", f"periods: 3\n{text}"


def recovery(text):
    return STUDY, "mill: {}", f"mill: {{recovery: {{cu: {text}}}}}"


def price(text):
    return STUDY, "price: -11,", f"price: {text},"


def heights(change):
    return BLOCKS, lambda text: re.sub(r",(24\d0)\.0,", lambda z: f",{change(int(z[1]))},", text)


def european(text):
    """With thousands in the tonnes, and three decimals in every grade."""
    text = re.sub(
        r"(\d\.\d{1,3})(?=,)", lambda found: f"{float(found[1]):.3f}" if found[1][2:] != "0" else found[1], text
    )
    text = text.replace(",", ";").replace(".0;", ";").replace(".", ",").replace(";0,", ";1,")
    return re.sub(r";(1[3-7])(\d{3});", r";\1.\2;", text)


REFUSED = [
    ([price("{2027: -11}")], r"mill_feed.price: 2027 is a year.*first_year"),
    ([price("{1: -11, 2028: -12}")], "2028 is a year"),
    ([(STUDY, "life: 2", "life: 2\n    first: 2027")], "fleet.first: 2027 is a year"),
    ([price("'where(period < 2028, -11, -12)'")], "against the year 2028"),
    ([top("first_year: 2027"), price("{1: -11, 2027: -12}")], "both by its number and by its year"),
    ([RECOVERED, recovery("88")], "recovery.cu: 88 looks like a percentage.*0.88"),
    ([RECOVERED, recovery("rec"), top("constants: {rec: [0, 85, 88]}")], "85 looks like a percentage"),
    ([RECOVERED, recovery("'interp(mill.cu / mill.tonnes, [0, 0.002, 0.01], [0, 70, 90])'")], "70 looks like a"),
    ([RECOVERED, recovery("'min(92, 60 + 3000 * mill.cu / mill.tonnes)'")], "60 looks like a percentage"),
    ([(STUDY, "max: 70000", "max: {1: 70,000}")], r"line \d+: YAML reads 70,000 as two values"),
    ([(STUDY, "max: 70000", "max: {1: 70,500, 2: 80,500}")], "70,500 as two"),
    ([(STUDY, "max: 70000", "max: 70,000")], "70,000 as two"),
    ([(STUDY, "max: 70000", "max: [70,500, 70,500, 70,500]")], "70,500 as two"),
    ([price("{1: -11,5}")], "-11,5 as two"),
    ([(STUDY, "grade / 100", "max(grade, 0) / 100")], "quote one that has a comma"),
    ([(STUDY, "max: 70000", "max: 70%")], "a limit in percent"),
    ([top("constants: {cut: 0.5%}"), (STUDY, "grade > 0.5", "grade > cut")], "constants.cut: .*compares it"),
    ([(STUDY, "grade > 0.5", "grade > 0.5%")], "holds a %"),
    ([(STUDY, "discount_rate: 0.1", "discount_rate: 8")], "0.08, or 8%"),
    ([(BLOCKS, european)], "data row 1: '15.177' in column 'tonnes' is not a number"),
    ([(BLOCKS, FIRST_ROW, FIRST_ROW.replace("512030.0,7301010", "5512030.0,7321010"))], "data row 1: .*far from"),
    ([(BLOCKS, FIRST_ROW, FIRST_ROW.replace("7301010", "73010110"))], r"data row 1: .*far from.*ignore_rows: \[1\]"),
    ([(BLOCKS, FIRST_ROW, FIRST_ROW.replace("0.076", "-1e21"))], "data row 1: .*a code for no value"),
    ([top("a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)))], "aliases"),
    ([top("name: &loop [*loop]")], "aliases"),
]
WARNED = [
    ([recovery("0.88")], "mill.recovery.cu: nothing uses it.*mill.out.cu"),
    (
        [recovery("0.88"), (STUDY, "quantities:", "quantities:\n  refining: {value: mill.out.cu, price: -90}")],
        "quantities.copper: it sells mill.cu",
    ),
    ([RECOVERED, recovery("100")], "reaches 100, and is clipped"),
    ([RECOVERED, recovery("1.08")], "reaches 1.08, and is clipped"),
    ([top("constants: {cu_prize: 5}")], "constants.cu_prize: nothing uses it"),
    ([(BLOCKS, "15177.0", "-15177.0")], "data row 1: -15177 in column 'tonnes' is below 0"),
    *(
        ([(BLOCKS, ",0.076,", f",{code},")], f"data row 1: {code} in column 'cu_1'")
        for code in (-1, -9, -999.25, 99, 9999, 350)
    ),
    ([(BLOCKS, ",OX,", ",Ox,")], "rock == 'OX' does not match the rows that have 'Ox'.*'OX', 'Ox', 'SU'"),
    ([(STUDY, "'OX'", "'OXIDE'")], "rock == 'OXIDE' matches no row.*'OX', 'SU'"),
    (
        [(STUDY, "fields: {", "fields: {level: z, "), (STUDY, "grade > 0.5", "grade > 0.5 or level == 7")],
        "level == 7 matches no row. The codes are 2410, 2430, 2450",
    ),
    ([(STUDY, "    realizations: 4\n", "")], "has 3 more. Write 'realizations: 4'"),
    ([(STUDY, "min: 50000", "min: 90000")], r"'min' \(90000\) is above 'max' \(70000\) in period 1"),
    ([(STUDY, "grade > 0.5", "grade > 0.2")], "materials.lean: no block .*hides it"),
    ([(STUDY, "lead_time: 1\n    once", "lead_time: 4\n    once")], "expansion: a purchase arrives after the last"),
    ([(STUDY, "life: 2", "life: 2\n    min: 1")], "fleet: 'min' forces a purchase in period 3"),
    ([(STUDY, "{mill_feed: 50000}", "{copper: 50000}")], "adds.copper: that quantity has no limit"),
    ([(STUDY, "    adds: {mill_feed: 50000}", "")], "expansion: its units do nothing"),
    ([(STUDY, "cost: 250000", "cost: -250000")], "fleet.cost: it is negative"),
    ([(STUDY, "dump: {}", "dump: {}\n  kiln: {}")], "locations.kiln: nothing reaches it"),
    ([(STUDY, "dump: {}", "dump: {stockpile: true}")], "has no outlet"),
    ([(STUDY, "max: 110000, ", "")], "leach_feed.surplus_cost: there is no 'max'"),
    ([(STUDY, "surplus_cost: 8", "surplus_cost: {2: 8}")], "leach_feed.max: nothing enforces it in period 1"),
    ([price("{2: -11}")], "no value in period 1"),
    ([price("{1: -11, 27: -12}")], "it runs to period 27"),
    ([price("11")], "mill_feed.price: it is positive"),
    ([(STUDY, "max: 110000", "max: 110")], "110 is less than one usual block's tonnes"),
    ([(STUDY, "min: 50000, max: 70000", "min: 5e7, max: 7e7")], "more than all the tonnes there is"),
    ([(STUDY, "grade / 100", "grade")], r"revenue is \d+ times its costs"),
    ([(STUDY, "grade / 100", "as_ppm / 100")], "above 100%"),
    ([(STUDY, "{tonnes: tonnes, cu:", "{tonnes: tonnes / 1000, cu:")], "a density of 0.002"),
    ([(STUDY, "discount_rate: 0.1", "discount_rate: 0.8")], "0.8 is 80% a year"),
    ([(STUDY, "angle: 45", "angle: 0.785")], "nearly flat"),
    (
        [(STUDY, "leach: {}", "leach: {}\n  pile: {stockpile: true, to: [mill], initial: {tonnes: 2e4, cu: 0.6}}")],
        "grade",
    ),
    ([(STUDY, "price: 5200", "price: 5.2")], "The ultimate pit is empty: no block pays for itself"),
    ([heights(lambda z: 2460 - z)], "z may be a depth, since it begins at 0"),
    ([heights(lambda z: 2600 - z)], "z may be a depth, since the material 'oxide' lies at the bottom"),
    ([(BLOCKS, "x,y,z", "x,y,depth"), (STUDY, "[x, y, z]", "[x, y, depth]")], "its column is called 'depth'"),
    ([(BLOCKS, FIRST_ROW, FIRST_ROW.replace("512030", "512930"))], "data row 1: .*lies far from the rest"),
    ([(BLOCKS, "15177.0", "0")], "1 of 72 blocks of pit weigh nothing"),
]
# Each is the same study as the plain one.
READ = [
    [(STUDY, "price: 5200", "price: $5200")],
    [price("-$11"), (STUDY, "cost: 250000", "cost: $250,000")],
    [(STUDY, "discount_rate: 0.1", "discount_rate: 10%")],
    [RECOVERED, recovery("88%")],
    [top("first_year: 2027"), price("{2020: -50, 2027: -11, 2030: null}")],
    [top("first_year: 2027"), (STUDY, "life: 2", "life: 2\n    first: 2026")],
    [price("[-11,-11,-11]")],
    [heights(lambda z: 2460 - z), (STUDY, "realizations: 4", "realizations: 4\n    z_is_depth: true")],
]


@pytest.mark.parametrize(("edits", "message"), REFUSED, ids=[each[1][:40] for each in REFUSED])
def test_refused(tmp_path, edits, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        warnings_of(edited(tmp_path, *edits))


@pytest.mark.parametrize(("edits", "message"), WARNED, ids=[each[1][:40] for each in WARNED])
def test_warned_of(tmp_path, edits, message):
    assert re.search(message, "\n".join(warnings_of(edited(tmp_path, *edits))))


@pytest.mark.parametrize("edits", READ)
def test_read_as_meant(tmp_path, edits):
    def figures(path):
        study = gpuopt.load_study(path)
        result = gpuopt.optimize(study, iterations=3000, backend="cpu", threads=1, solver={"relaxation": False})
        return gpuopt.pits(study, [1]).summary["objective"], result.objective

    plain = figures(CONFORMANCE / "optimum-1" / STUDY)
    assert figures(path := edited(tmp_path, *edits)) == pytest.approx(plain, rel=1e-6)
    assert not warnings_of(path)


@pytest.mark.parametrize("guarded", ["max(grade, 0)", "where(grade < 0, 0, grade)"])
def test_a_code_that_the_study_guards_against_is_no_fault(tmp_path, guarded):
    guard = STUDY, "tonnes * grade / 100", f"'tonnes * {guarded} / 100'"
    assert not warnings_of(edited(tmp_path, (BLOCKS, ",0.076,", ",-9966699,"), guard))


def test_a_longer_price_list_is_read_as_far_as_the_periods_go(tmp_path):
    assert value(path := edited(tmp_path, price("[-11, -11, -11, -99]"))) == value(CONFORMANCE / "optimum-1" / STUDY)
    assert "runs to period 4" in warnings_of(path)[0]


@pytest.mark.parametrize(
    "written", [r"data\new.csv", r"'data\new.csv'", r'"data\new.csv"', r'"data\\new.csv"', r'".\data\new.csv"']
)
def test_a_path_with_backslashes(tmp_path, written):
    path = edited(tmp_path, (STUDY, BLOCKS, written))
    (tmp_path / "data").mkdir()
    (tmp_path / BLOCKS).rename(tmp_path / "data" / "new.csv")
    assert value(path) == value(CONFORMANCE / "optimum-1" / STUDY)


@pytest.mark.parametrize(
    ("first_year", "table"),
    [
        ("", "period,year,low,high\n1,2027,5000,5400\n2,2028,5000,5400\n3,2029,5000,5400\n"),
        ("", "period,when,low,high\n1,2027,5000,5400\n2,2028,5000,5400\n3,2029,5000,5400\n"),
        ("first_year: 2027", "Year,low,high\n2026,1,1\n2027,5000,5400\n2028,5000,5400\n2029,5000,5400\n2030,1,1\n"),
    ],
)
def test_a_column_of_years_is_no_path(tmp_path, first_year, table):
    (tmp_path / "prices.csv").write_text(table)
    edits = [top(f"constants: {{cu_price: {{paths: prices.csv}}}}\n{first_year}"), (STUDY, "5200", "cu_price")]
    assert value(edited(tmp_path, *edits)) == pytest.approx(value(CONFORMANCE / "optimum-1" / STUDY))
    if first_year:
        with pytest.raises(gpuopt.GpuoptError, match=r"no column 'period'. Give it, or 'first_year'"):
            gpuopt.load_study(tmp_path / STUDY, {"first_year": None})


@pytest.mark.parametrize("study", ["study_file=study.yaml", "+experiment=copper_small"])
@pytest.mark.slow
def test_an_override_of_a_constant_that_nothing_uses_is_refused(tmp_path, study):
    edited(tmp_path, top("constants: {cu_price: 5200}"), (STUDY, "price: 5200}\n  mill", "price: cu_price}\n  mill"))
    run = command(tmp_path, "task=check", study, "++study.constants.cu_prize=5")
    assert run.returncode == 1
    assert "cu_prize is overridden, but nothing uses it. Did you mean 'cu_price'?" in run.stderr


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ([(STUDY, "price: 5200", "price: 5.2"), (STUDY, "shortage_cost: 4", "shortage_cost: 1")], "no block pays"),
        (
            [(STUDY, "cost: 250000", "cost: 2.5e8"), (STUDY, "surplus_cost: 12", "surplus_cost: 900")],
            "the ultimate pit is",
        ),
        ([(STUDY, "quantities:", "quantities:\n  site: {value: 1, price: -9e6}")], "loses money.*quantities.site"),
        ([(STUDY, "grade / 100", "grade")], r"The plan's revenue is \d+ times"),
    ],
)
def test_a_plan_that_makes_no_sense_says_why(tmp_path, edits, message):
    job(study_file=edited(tmp_path, *edits), iterations=20_000, out=tmp_path / "run")
    (warning,) = [each for each in summary(tmp_path / "run")["warnings"] if each.startswith("The plan")]
    assert re.search(message, warning)


@pytest.mark.parametrize("task", ["optimize", "evaluate", "pit", "compare", "scenarios", "check"])
def test_every_task_keeps_its_warnings(tmp_path, task, capsys):
    path = edited(tmp_path, top("doubts: ['<b>Ask</b> the geologist.']\nconstants: {spare: 1}"))
    plan = {"plan": CONFORMANCE / "optimum-1" / "plan"} if task == "evaluate" else {}
    job(task=task, study_file=path, iterations=2000, out=tmp_path / "run", **plan)
    first, second = doubts(summary(tmp_path / "run")["warnings"])[:2]
    assert "<b>Ask</b> the geologist." in first
    assert "constants.spare: nothing uses it" in second
    assert capsys.readouterr().err.count(f"warning: {second}\n") == 1
    if task not in ("pit", "check"):
        page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
        assert page.index("&lt;b&gt;Ask&lt;/b&gt;") < page.index("constants.spare") < page.index("<section")


def test_a_check_and_a_run_may_share_a_folder_and_lose_nothing(tmp_path):
    path, run = edited(tmp_path), tmp_path / "run"
    for _ in range(2):
        job(task="check", study_file=path, out=run)
    mine = summary(run)["mines"]["pit"]
    assert (mine["blocks"], mine["realizations"], list(mine["totals"])) == (72, 4, ["tonnes", "cu"])
    job(study_file=path, iterations=2000, out=run)
    job(task="check", study_file=path, out=run, overwrite=True)
    assert "objective" in summary(run)
    job(task="check", study_file=path, out=tmp_path)
    with pytest.raises(gpuopt.GpuoptError, match=r"study.yaml that is not a run's"):
        job(study_file=path, iterations=2000, out=tmp_path, overwrite=True)


def test_a_stored_run_with_an_input_error_still_opens(tmp_path):
    job(study_file=edited(tmp_path, RECOVERED, recovery("1")), iterations=2000, out=tmp_path / "run")
    stored = tmp_path / "run" / STUDY
    stored.write_text(stored.read_text(encoding="utf-8").replace("{cu: 1}", "{cu: 88}"), encoding="utf-8")
    with pytest.raises(gpuopt.GpuoptError, match="percentage"):
        gpuopt.load_study(stored)
    assert gpuopt.write_report(tmp_path / "run").is_file()


@pytest.mark.parametrize(
    "path", [*CONFORMANCE.glob("*/study.yaml"), *ROOT.glob("examples/*/study.yaml")], ids=lambda p: p.parent.name
)
def test_no_false_alarm(path):
    found = warnings_of(path)
    if path.parent.name.startswith(("flow", "money", "calendar")):  # these have holes on purpose
        found = [each for each in found if "have no row" not in each]
    if path.parent.name == "calendar-1":  # and this has a limit on a flow that ignores the periods' lengths
        assert "quantities.step: its limit is the same for a period of any length" in found.pop()
    assert not found


@pytest.mark.slow
def test_no_false_alarm_on_the_copper_case(tmp_path):
    assert command(tmp_path, "task=check", "+experiment=copper_mine_small", "out=run").returncode == 0
    assert summary(tmp_path / "run")["warnings"] == []


@pytest.mark.parametrize("name", ["babbitt/study.yaml", "minelib/kd/kd.cpit", "minelib/newman1/newman1.pcpsp"])
def test_no_false_alarm_on_public_data(public_data, name):
    assert not warnings_of(public_data / name)

"""Each fault gets one message with its place and its cause."""

import pytest

import gpuopt
from tests.helpers.studies import TINY_PLAN_VALUE, write_tiny

STUDY, BLOCKS = "study.yaml", "blocks.csv"
SCHEDULE, POLICY, CAPEX, STREAMS = (f"plan/{name}.csv" for name in ("schedule", "policy", "capex", "streams"))
FAULTS = [
    (STUDY, "blocks.csv", "gone.csv", "gone.csv: no such file"),
    (STUDY, "periods: 2", "period: 2", "unknown key 'period'. Did you mean 'periods'"),
    (STUDY, "lead_time", "leadtime", "capex.shovel: unknown key 'leadtime'. Did you mean 'lead_time'"),
    (STUDY, "periods: 2", "", "periods: this is missing"),
    (STUDY, "periods: 2", "periods: 2\nperiods: 3", "line 3: found duplicate key"),
    (STUDY, "periods: 2", "periods: true", "periods: 'true' is not a finite number"),
    (STUDY, "discount_rate: 0.1", "discount_rate: 10", "discount_rate: found 10"),
    (STUDY, "  mill: {}", "\tmill: {}", "Mend the YAML"),
    (STUDY, "mill.cu", "mil.cu", "copper.value: unknown mine or location 'mil' in 'mil.cu'. Did you mean 'mill'"),
    (STUDY, "mill.cu", "mill.cu % 2", "copper.value: 'mill.cu % 2' is outside the expression grammar"),
    (STUDY, "mill.cu", "mill.stock.cu", "unknown stockpile 'mill'"),
    (STUDY, "mill.cu", "copper + 1", "a cycle, copper -> copper"),
    (STUDY, "mill.cu", "log(mill.cu)", "quantities.copper is not finite in period 1, scenario 1"),
    (STUDY, "mill: {}", "mill: {recovery: {cu: mill.out.cu}}", "a cycle"),
    (STUDY, "grade > 0.5", "grad > 0.5", "unknown name 'grad'. Did you mean 'grade'"),
    (STUDY, "grade / 100", "log(grade - 1)", "data row 1: attributes.cu is not finite in realization 1"),
    (STUDY, "waste: {to", "waste: {where: grade < 0, to", "data row 1: no material matches"),
    (STUDY, "to: [dump]", "to: [dumb]", "materials.waste.to: unknown location 'dumb'"),
    (STUDY, "mill: {}", "mill: {to: [kiln]}\n  kiln: {to: [mill]}", "a loop of processors"),
    (STUDY, ", hard: true", "", "mined: nothing enforces 'max'"),
    (STUDY, "price: 1000", "price: [1]", "a list of 1 values for 2 periods"),
    (STUDY, "price: 1000", "price: 1000, grade: 1", "'grade' is both a constant and a field"),
    (STUDY, "  shovel:", "  =shovel:", "cannot be a name"),
    (STUDY, "grade: grade", "grade: grades", "no column 'grades'. Did you mean 'grade'"),
    (BLOCKS, "100,2", "100,", "data row 4: column 'grade' is blank"),
    (BLOCKS, "100,2", "100,NaN", "data row 4: column 'grade' is blank or not finite"),
    (BLOCKS, "100,2", '100,"2,5"', "data row 4: '2,5' in column 'grade' is not a number"),
    (BLOCKS, "100,2", "100,2,5", "data row 4: there are 6 values for 5 columns"),
    (BLOCKS, "25,5,15", "5,5,15", "data row 3: a duplicate of the block in row 1"),
    (BLOCKS, "5,5,15", "2,5,15", r"data row 1: the block at \(2, 5, 15\) is off the grid of 10 along x"),
    (BLOCKS, "x,y,z,tonnes,grade", "x;y;z;tonnes;grade", "data row 1: there are 1 values for 5 columns"),
    (SCHEDULE, "25,5,15,2", "25,5,15,", "breaks a slope: block 3 of pit .* needs block 2 .* is never mined"),
    (SCHEDULE, "25,5,15,2", "25,5,15,1", "breaks a hard limit: mined is 300 in period 1, scenario 1"),
    (SCHEDULE, "25,5,15,2", "25,5,15,3", "data row 3: period is 3"),
    (SCHEDULE, "25,5,15,2", "35,5,15,2", "Use the block file that the plan was made for"),
    (SCHEDULE, "pit,1,", "pit,0,", "data row 2: a duplicate"),
    (POLICY, "pit,ore,0,2,mill\n", "", "cluster 0 of ore in pit is mined in period 2 and has no destination"),
    (POLICY, "2,mill", "2,dump", "data row 3: this material may not go to this destination"),
    (CAPEX, "0,1", "0,4", "it buys 4 of shovel in period 0"),
    (STREAMS, "0.5", "1.01", "the shares out of pile sum to 1.01 in period 2, scenario 1"),
    (STREAMS, "pile,mill", "pile,dump", "does not send to this target"),
]


def value(folder, *edits):
    return gpuopt.evaluate(gpuopt.load_study(write_tiny(folder, *edits)), folder / "plan", backend="numpy").objective


@pytest.mark.parametrize(("name", "old", "new", "message"), FAULTS, ids=[fault[3][:40] for fault in FAULTS])
def test_fault(tmp_path, name, old, new, message):
    with pytest.raises(gpuopt.GpuoptError, match=message) as caught:
        value(tmp_path, (name, old, new))
    assert str(caught.value).startswith(str(tmp_path))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "edit",
    [
        (STUDY, "price: 1000", "price: 1e3"),
        (STUDY, "max: 100,", "max: 99.9998,"),
        (STUDY, "mill: {}", "mill:"),
        (BLOCKS, "x,y", "\ufeffx, y "),
        (BLOCKS, "15,5,5,100,2\n", '15.001,5,5," 100",2e0\r\n\r\n'),
        (STREAMS, "0.5", "1.000002"),
    ],
)
def test_harmless_variation(tmp_path, edit):
    assert value(tmp_path, edit) == pytest.approx(TINY_PLAN_VALUE)


def test_hard_limits_that_cannot_be_met(tmp_path):
    study = gpuopt.load_study(write_tiny(tmp_path), {"quantities": {"mined": {"min": 300, "max": 400}}})
    with pytest.raises(
        gpuopt.GpuoptError, match=r"no plan exists .* cannot meet quantities.mined.min \(periods 1, 2\)"
    ):
        gpuopt.optimize(study, iterations=10_000)


@pytest.mark.parametrize(
    "setting", [{"time_limit": 0}, {"seed": -1}, {"backend": "gpu"}, {"solver": "papr"}, {"solver": {"x": 1}}]
)
def test_bad_setting(tmp_path, setting):
    with pytest.raises(gpuopt.GpuoptError, match=next(iter(setting))):
        gpuopt.optimize(gpuopt.load_study(write_tiny(tmp_path)), **setting)


def test_text_that_no_block_has_is_warned_of(tmp_path, caplog):
    value(tmp_path, (STUDY, "grade: grade", "grade: grade, level: z"), (STUDY, "0.5,", "0.5 or level == '15.0',"))
    assert "level == '15.0' matches no row. Did you mean '15'?" in caplog.text

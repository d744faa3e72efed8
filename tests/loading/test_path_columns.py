"""A table of price paths may have other columns, and slips."""

import numpy as np
import pytest

import gpuopt
from tests.helpers import DATA

FOLDER = DATA / "faults" / "price-table-extra-columns"
A, B = [6000, 6100, 5900, 6200, 6050, 6000], [7000, 7200, 6900, 7100, 7300, 7000]


def read(study):
    """The paths, and the task's warnings of their file."""
    paths = study.model.calendar.constants["price"][:, 1:].tolist()
    return paths, [each for each in gpuopt.check(study)["warnings"] if "pp_" in each]


def with_columns(folder, **columns):
    columns = {"period": range(1, 7), **columns}
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    (folder / "pp_own.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return read(
        gpuopt.load_study(FOLDER / "clean.yaml", {"constants": {"price": {"paths": str(folder / "pp_own.csv")}}})
    )


@pytest.mark.parametrize(("name", "named"), [("clean", None), ("index", "'Unnamed: 0'"), ("stats", "'Mean', 'StdDev'")])
def test_samples(name, named):
    paths, warnings = read(gpuopt.load_study(FOLDER / f"{name}.yaml"))
    assert paths == [[6000] * 6, [7000] * 6]
    assert [f"{named} passed over" in each for each in warnings] == [True] * bool(named)


@pytest.mark.parametrize(
    "more",
    [
        {"No": range(1, 7)},
        {"Remarks": ["spot", "", "from 2030", "", "", "long term"]},
        {"P90": np.add(B, -100), "average": np.add(A, B) / 2, "max": B},
    ],
)
def test_what_is_no_path_is_passed_over_by_name(tmp_path, more):
    paths, (warning,) = with_columns(tmp_path, a=A, b=B, **more)
    assert paths == [A, B]
    assert all(f"'{name}'" in warning for name in more)


@pytest.mark.parametrize("names", [("P10", "P50", "P90"), ("p1", "p5", "p10"), ("low", "base", "high")])
def test_paths_may_be_named_as_percentiles(tmp_path, names):
    paths = [A, (np.add(A, B) / 2).tolist(), B]
    assert with_columns(tmp_path, **dict(zip(names, paths, strict=True))) == (paths, [])


@pytest.mark.parametrize(
    ("column", "warning"),
    [([3.1] * 6, "the path 'c' is about 3.1, far from the others"), ([*A[:5], 600], "data row 6: 600 in column 'c'")],
)
def test_a_path_that_is_far_from_the_others_is_named(tmp_path, column, warning):
    paths, (said,) = with_columns(tmp_path, a=A, b=B, c=column)
    assert paths == [A, B, column]
    assert warning in said


@pytest.mark.parametrize(("cell", "fault"), [(-9999, "holds a code for no value"), ("6O00", "is not a number")])
def test_a_path_with_a_gap_is_refused(tmp_path, cell, fault):
    with pytest.raises(gpuopt.GpuoptError, match=f"data row 2: .*{fault}"):
        with_columns(tmp_path, a=A, b=[7000, cell, *B[2:]])


@pytest.mark.parametrize("separator", [" ", "\xa0", "\u202f", "'", "\u2019"])
def test_a_path_whose_thousands_are_parted_is_no_remark(tmp_path, separator):
    rows = "".join(f"{period};6{separator}000;7{separator}000\n" for period in range(1, 7))
    (path := tmp_path / "pp_own.csv").write_text(f"period;a;b\n{rows}", encoding="utf-8")
    study = gpuopt.load_study(FOLDER / "clean.yaml", {"constants": {"price": {"paths": str(path)}}})
    assert read(study) == ([[6000] * 6, [7000] * 6], [])

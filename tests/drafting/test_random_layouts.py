"""However a model is laid out, `init` and `check` give its true tonnes and grade, or say what is in doubt."""

import re

import pytest

import gpuopt
from tests.helpers.random_exports import write_export

pytestmark = pytest.mark.slow

# The key that a message must name, if the file has this trait and is misread. The unknown column's name will do too.
KEYS = {
    "indices": "block_size",
    "no sizes": "sub_block_size",
    "unknown sizes": "sub_block_size",
    "unknown axes": "coordinates",
    "unknown grade": "grades",
    "unknown tonnes": "tonnes",
    "unknown density": "density",
    "unknown volume": "volume",
    "unknown share": "share",
}


def judge(folder, seed):
    """How the export came out: true, doubted or refused. Anything else fails."""
    export = write_export(folder, seed)
    settling = "|".join([r"'attr\d+q'", *(f"{KEYS[trait]}[=.]" for trait in export.traits if trait in KEYS)])
    try:
        path = gpuopt.init_study(export.path, folder / "mine")
    except gpuopt.GpuoptError as error:
        refusal = str(error)
    else:
        survey = gpuopt.check(study := gpuopt.load_study(path))
        mine = survey["mines"]["pit"]
        assert gpuopt.pits(study, [1]).summary["objective"] > 0
        found = mine["totals"]["tonnes"], next(iter(mine["grades"].values()))["value"]
        if found == pytest.approx((export.tonnes, export.grade), rel=2e-4):
            return "true"
        assert not export.is_plain, (export, found)
        assert re.search(settling, " ".join(survey["warnings"])), (export, found, survey["warnings"])
        return "doubted"
    assert not export.is_plain, (export, refusal)
    assert re.search(settling, refusal), (export, refusal)
    return "refused"


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_never_a_wrong_figure_in_silence(tmp_path, first):
    outcomes = []
    for seed in range(first, first + 50):
        (folder := tmp_path / str(seed)).mkdir()
        outcomes.append(judge(folder, seed))
    assert outcomes.count("true") >= 40

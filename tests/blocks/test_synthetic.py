from importlib.resources import files

import numpy as np
import pyarrow.parquet as pq

import gpuopt
from gpuopt.blocks.synthetic import LAYOUTS, _geometry, synthetic_blocks
from gpuopt.model.network import build_network


def test_realizations_agree_at_the_drillholes_and_differ_between_them():
    table = pq.read_table(synthetic_blocks("porphyry_coarse"))
    drilled = table["drilled"].to_numpy()
    for field in ("cu", "density", "recovery", "hardness"):
        values = np.array([table[f"{field}_{s}"] for s in [*range(1, 11), "estimate"]])
        assert np.ptp(values[:, drilled], axis=0).max() < 0.0021  # values are rounded to 0.001
        assert np.median(np.ptp(values[:, ~drilled], axis=0)) > 0.01
        assert values[-1].std() < values[0].std()  # kriging smooths
    assert table["rock_1"].filter(drilled).equals(table["rock_2"].filter(drilled))
    assert not table["rock_1"].equals(table["rock_2"])


def test_the_copper_case_has_the_papers_size():
    spec = gpuopt.load_study(files("gpuopt.conf") / "study" / "copper.yaml").spec
    assert len(build_network(spec).clusters) * spec.periods == 3663
    assert sum(location.stockpile for location in spec.locations.values()) == 8
    assert len(np.unique(_geometry(LAYOUTS["porphyry"])[0], axis=0)) == 128_946

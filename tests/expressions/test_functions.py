"""What the table of functions says of each one agrees with its values."""

from types import SimpleNamespace

import numpy as np
import pytest

from gpuopt.expressions.functions import FUNCTIONS
from gpuopt.expressions.intervals import Intervals

IN_NUMPY = SimpleNamespace(call=lambda name, *values: FUNCTIONS[name].numpy(*values), zero=0.0, one=1.0)
each_function = pytest.mark.parametrize("name", FUNCTIONS)


@each_function
def test_the_slopes_are_the_finite_differences(name):
    function, random = FUNCTIONS[name], np.random.default_rng(0)
    arguments = random.uniform(0.2, 2, (function.arguments, 50))
    slopes = function.slopes(IN_NUMPY, 3.0, function.numpy(*arguments), *arguments)
    for place, nudge in enumerate(1e-6 * np.eye(function.arguments)[..., None]):
        difference = function.numpy(*arguments + nudge) - function.numpy(*arguments - nudge)
        np.testing.assert_allclose(3 * difference / 2e-6, slopes.get(place, 0), atol=1e-6)


@each_function
def test_the_interval_holds_every_value(name):
    function, random = FUNCTIONS[name], np.random.default_rng(0)
    ends = np.sort(random.uniform(-1, 3, (function.arguments, 2, 200)), axis=1)
    low, high = Intervals().call(name, *map(tuple, ends))
    with np.errstate(invalid="ignore"):
        values = function.numpy(*random.uniform(ends[:, :1], ends[:, 1:], (function.arguments, 30, 200)))
    assert np.isfinite(values).mean() > 0.5
    assert not ((values < low) | (values > high)).any()

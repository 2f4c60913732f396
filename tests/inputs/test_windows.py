import numpy as np
import pytest

import jaxsv
from jaxsv.inference.forecasting.window import Plan
from jaxsv.inputs.backtests.windows import WindowCutter
from jaxsv.inputs.observations import observe
from jaxsv.likelihood.filters.choice import filter_class
from jaxsv.runtime.layout import form_of


@pytest.mark.parametrize("expanding", [False, True])
def test_windows_with_a_late_asset_share_a_program(expanding):
    y = np.random.default_rng(0).normal(size=(340, 2))
    y[:120, 1] = np.nan
    model = jaxsv.MSV(assets=2)
    plan = Plan(jaxsv.samplers.Whitened(), filter_class(model).for_draws(model, 10, 20), 10, 1)
    settings = 300, expanding, 20, 1, np.ones((340, 1, 2)), None, "auto"
    cutter = WindowCutter(observe(model, y), *settings, model, plan, 0, y.dtype, False)
    first, second = map(cutter.cut, cutter.ends)
    assert form_of(first) == form_of(second)
    assert bool(first.chain.data.gaps.spells) == expanding

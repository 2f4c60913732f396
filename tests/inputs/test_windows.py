import numpy as np
import pytest

import jaxsv
from jaxsv.inference.rolling import Plan
from jaxsv.inputs.observations import observe
from jaxsv.inputs.windows import Cutter
from jaxsv.runtime.layout import form_of


@pytest.mark.parametrize("expanding", [False, True])
def test_windows_with_a_late_asset_share_a_program(expanding):
    y = np.random.default_rng(0).normal(size=(340, 2))
    y[:120, 1] = np.nan
    model, sampler = jaxsv.MSV(assets=2), jaxsv.samplers.Whitened()
    given = observe(model, y), Plan(10, 1, 1, 1), 300, expanding, 20, "auto", 0, y.dtype
    cutter = Cutter(model, sampler, *given)
    first, second = map(cutter.cut, cutter.ends)
    assert form_of(first) == form_of(second)
    assert bool(first.chain.data.gaps.spells) == expanding

"""Different series as lanes, as they run on an accelerator."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsv
from jaxsv.inference.lockstep import lanes
from jaxsv.runtime import programs
from tests import oracle, series

pytestmark = [pytest.mark.costly, pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")]

MODEL = jaxsv.SV()
PANEL = {
    "calm": pd.Series(series.numpy_simulation(60, -0.5, 0.9, 0.2)),
    "wild": pd.Series(series.numpy_simulation(50, 3.0, 0.8, 0.8)),
    "decimal": pd.Series(series.numpy_simulation(55, -16.0, 0.9, 0.4)),
}
PANEL["wild"][[7, 20]] = np.nan


@pytest.fixture(scope="module", autouse=True)
def _as_lanes():
    """With recurrences step by step, which compile sooner than those of an accelerator."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lanes, "is_parallel", lambda: True)
        patch.setattr("jaxsv.runtime.layout.map_or_vmap", lambda f, runs: jax.vmap(f)(runs))
        yield


@pytest.fixture(scope="module")
def fits():
    return jaxsv.fit_many(MODEL, PANEL, draws=3000, progress=False)


@pytest.mark.parametrize("name", PANEL)
def test_each_lane_has_the_posterior_of_its_own_series(fits, name):
    ours, alone = fits[name], jaxsv.fit(MODEL, PANEL[name], draws=3000, seed=9, progress=False)
    assert ours.converged
    assert_allclose(ours.records.last_state[:, 59::60], ours.paths[..., -1])
    pairs = [(ours.draws[k], alone.draws[k]) for k in ("phi", "sigma")]
    for pair in [*pairs, (ours.records.last_state, alone.records.last_state)]:
        (first, error), (second, other) = map(oracle.mean_and_error, pair)
        assert abs(first - second) < 4 * np.hypot(error, other)


def test_a_lane_does_not_depend_on_the_others_and_can_be_updated(fits):
    others = PANEL | {"wild": PANEL["calm"] * 3}
    again = jaxsv.fit_many(MODEL, others, draws=3000, progress=False)["decimal"]
    assert_allclose(again.draws["phi"], fits["decimal"].draws["phi"])
    later = again.update(pd.Series([1e-4], [55]), progress=False)
    assert later.converged
    assert later.settings.warmup < 100


def test_lanes_that_fall_short_run_on_together_in_the_first_program(monkeypatch):
    build, built = programs.Program._build, []

    def noted(program, static, *rest):
        built.append(getattr(static.get("function"), "__name__", None))
        return build(program, static, *rest)

    programs.forget()
    monkeypatch.setattr(programs.Program, "_build", noted)
    fits = jaxsv.fit_many(MODEL, PANEL, draws=3000, ess=8000, progress=False)
    assert max(fit.settings.thin for fit in fits.values()) > 1
    assert built.count("_proceed") == 1


@pytest.mark.slow
def test_a_backtest_in_lanes_agrees_with_one_of_single_chains(monkeypatch):
    y, settings = series.sp500().iloc[-330:], {"window": 300, "draws": 2000, "progress": False}
    ours = jaxsv.backtest(MODEL, y, **settings).table["value_at_risk"]
    monkeypatch.setattr(lanes, "is_parallel", lambda: False)
    gaps = np.log(ours / jaxsv.backtest(MODEL, y, **settings, seed=1).table["value_at_risk"])
    assert gaps.std() < 0.03
    assert abs(gaps.mean()) < 4 * gaps.sem()

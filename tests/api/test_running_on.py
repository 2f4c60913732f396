import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxsv
from jaxsv.inference import request, runner
from tests import series

pytestmark = pytest.mark.optimised

MODEL, Y = jaxsv.SV(), series.sp500().iloc[:200]
SLOW = {"chains": 1, "sampler": jaxsv.samplers.Whitened(parameter_moves=1)}


def assert_is_an_unbroken_run(fit, **options):
    counts = {"draws": fit.draws["phi"].shape[1], "thin": fit.settings.thin}
    whole = jaxsv.fit(MODEL, Y, paths=10**6, **counts, **options)
    jax.tree.map(assert_array_equal, fit.records[:-1], whole.records[:-1])
    every = fit.settings.path_thin
    assert_array_equal(fit.paths, whole.paths[:, every - 1 :: every])


@pytest.mark.costly
def test_a_default_fit_runs_on_and_keeps_its_shape():
    with pytest.warns(jaxsv.ConvergenceWarning):
        assert jaxsv.fit(MODEL, Y, draws=1000, **SLOW).settings.thin == 1
    with pytest.warns(jaxsv.ConvergenceWarning):
        assert jaxsv.fit(MODEL, Y, thin=1, **SLOW).settings.thin == 1
    fit = jaxsv.fit(MODEL, Y, **SLOW)
    assert fit.converged
    assert fit.settings.thin in (2, 4)
    assert fit.paths.shape == (1, 1000, 200)
    assert_is_an_unbroken_run(fit, **SLOW)
    assert_array_equal(jaxsv.fit_many(MODEL, {"a": Y}, **SLOW)["a"].draws["mu"], fit.draws["mu"])


@pytest.mark.parametrize("given", [{}, {"thin": 2}, {"draws": 1001}])
def test_ess_is_reached_without_starting_again(given):
    fit = jaxsv.fit(MODEL, Y, ess=3000, paths=300, **given)
    assert fit.summary()["ess"].min() >= 3000
    assert fit.converged
    assert 150 <= fit.paths.shape[1] <= 300
    assert given.items() <= {"thin": fit.settings.thin, "draws": fit.draws["mu"].shape[1]}.items()
    assert_is_an_unbroken_run(fit)


def test_the_cap_stops_a_run_and_says_so(monkeypatch):
    monkeypatch.setattr(request, "MAX_ITERATIONS", 1500)
    with pytest.warns(jaxsv.ConvergenceWarning, match="short of ess=9000, at 1,500 iterations"):
        assert not jaxsv.fit(MODEL, Y, ess=9000).converged
    with pytest.raises(ValueError, match="cannot give ess=9000"):
        jaxsv.fit(MODEL, Y, ess=9000, draws=1000)


def test_a_checkpoint_resumes_while_running_on(tmp_path, monkeypatch):
    keep = runner._keep
    with monkeypatch.context() as patch:
        patch.setattr(runner, "_keep", lambda *a: keep(*a) if a[-2] < 2000 else np.zeros(1)[1])
        with pytest.raises(IndexError):
            jaxsv.fit(MODEL, Y, ess=5000, checkpoint=tmp_path / "run")
    resumed = jaxsv.fit(MODEL, Y, ess=5000, checkpoint=tmp_path / "run")
    jax.tree.map(assert_array_equal, resumed.records, jaxsv.fit(MODEL, Y, ess=5000).records)
    with pytest.raises(ValueError, match="another model, data or settings"):
        jaxsv.fit(MODEL, Y, draws=1000, checkpoint=tmp_path / "run")

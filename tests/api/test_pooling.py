import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxsv
from jaxsv.cli import main
from jaxsv.inference import runner
from jaxsv.inference.run import request_of
from jaxsv.samplers.lockstep import generic_kernel, scalar_kernel
from tests import general, invariance, oracle, series

pytestmark = [pytest.mark.costly, pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")]

# Two tiles, of which the second has a lane to spare.
SETTINGS = {"chains": 67, "draws": 60, "seed": 3, "pooled": True, "progress": False}
MODEL, Y = series.EXACT["gaps"][0][0], series.EXACT["gaps"][0][1]()


@pytest.fixture(scope="module")
def fit():
    return jaxsv.fit(MODEL, Y, **SETTINGS)


def test_short_chains_find_the_exact_posterior_and_pass_by_nested_r_hat(fit):
    oracle.assert_moments(fit.draws, series.EXACT["gaps"][1])
    assert fit.converged
    assert fit.paths.shape == (67, 60, 1000)
    assert_array_equal(fit.paths[..., -1], fit.records.last_state)
    assert len(np.unique(fit.draws["phi"][:, 0])) == 67
    nested = jaxsv.diagnostics.nested_r_hat(fit.draws)
    assert_allclose(fit.summary()["r_hat"], [nested[name] for name in fit.draws])
    assert max(jaxsv.diagnostics.r_hat(fit.draws).values()) > 1.01


def test_it_has_the_draws_of_the_pure_function(fit):
    run = jaxsv.sample_chains(jax.random.key(3), fit.model, Y.to_numpy(), chains=67, draws=60)
    assert_allclose(run.draws["phi"], fit.draws["phi"])
    assert_allclose(run.paths, fit.paths, atol=1e-8)


def test_it_is_saved_forecasts_and_is_updated_as_a_pooled_fit(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = jaxsv.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(fit.summary())
    assert np.isfinite(loaded.forecast().risk().to_numpy()).all()
    later = loaded.update(Y.iloc[-2:-1].shift(freq="7D"), progress=False)
    assert request_of(later).pooled
    assert later.converged
    assert later.paths.shape == (67, 60, 1001)


def test_an_interrupted_run_resumes_to_the_same_draws(fit, tmp_path, monkeypatch):
    stretch, path = runner.run_stretch, tmp_path / "run.npz"

    def interrupted(sampler, now):
        if now.iteration:
            raise KeyboardInterrupt
        return stretch(sampler, now)

    with monkeypatch.context() as patch:
        patch.setattr(runner, "run_stretch", interrupted)
        with pytest.raises(KeyboardInterrupt):
            jaxsv.fit(MODEL, Y, **SETTINGS, checkpoint=path)
    assert_array_equal(jaxsv.fit(MODEL, Y, **SETTINGS, checkpoint=path).paths, fit.paths)
    with pytest.raises(ValueError, match="run"):
        jaxsv.fit(MODEL, Y, **SETTINGS | {"pooled": False, "warmup": 60}, checkpoint=path)


def test_it_runs_on_to_an_effective_size():
    fit = jaxsv.fit(MODEL, Y, **SETTINGS | {"draws": 20, "ess": 1100})
    assert fit.settings.thin > 1
    assert fit.summary()["ess"].min() >= 1100


def test_the_kernel_for_any_model_finds_the_exact_posterior(monkeypatch):
    monkeypatch.setattr(scalar_kernel, "serves", lambda model: False)
    fit = jaxsv.fit(MODEL, Y, **SETTINGS | {"chains": 18, "draws": 200})
    assert fit.settings.warmup == generic_kernel.WARMUP
    assert fit.converged
    oracle.assert_moments(fit.draws, series.EXACT["gaps"][1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "dtype"),
    [
        (invariance.model_with(errors="lognormal", leverage=True), "float64"),
        (general.FirstOrder(), "float32"),
    ],
    ids=["scales as states", "a user's model"],
)
def test_other_models_against_the_grid(model, dtype):
    y = series.numpy_simulation(40, -0.5, 0.8, 0.5, -0.4)
    fit = jaxsv.fit(model, y, chains=16, draws=500, pooled=True, dtype=dtype)
    oracle.assert_matches_grid_posterior(fit.model, y, fit.draws)


def test_the_command(tmp_path):
    Y.rename("returns").to_csv(path := tmp_path / "returns.csv")
    words = ["--pooled", "--chains", "67", "--draws", "60", "--save", str(tmp_path / "fit.nc")]
    assert main(["fit", str(path), "--kind", "returns", "--leverage", *words]) == 0
    assert request_of(jaxsv.load(tmp_path / "fit.nc")).pooled

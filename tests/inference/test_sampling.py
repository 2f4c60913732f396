import subprocess
import sys

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsv
from jaxsv import priors
from jaxsv.inference import starts
from jaxsv.inference.chain import Schedule
from jaxsv.inference.engine import Engine, Job, run_one
from jaxsv.runtime import layout, programs
from tests import oracle, series

pytestmark = [pytest.mark.optimised, pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")]

MODEL = jaxsv.SV()
Y = series.numpy_simulation(80, 0, 0.9, 0.4)


@pytest.mark.costly
def test_fit_is_sample_under_vmap_however_the_chains_are_batched(monkeypatch):
    counts = {"warmup": 40, "draws": 300, "thin": 2, "paths": 45}
    keys = jax.random.split(jax.random.key(3), 2)
    pure = jax.vmap(lambda key: jaxsv.sample(key, MODEL, Y, **counts))(keys)
    threaded = jaxsv.fit(MODEL, Y, chains=2, seed=3, **counts)
    sampler = jaxsv.samplers.Whitened()
    chains = starts.chains_for(3, MODEL, sampler.padded(MODEL.prepare(Y)), 2, len(Y))
    monkeypatch.setattr(layout, "is_batched", lambda: True)
    monkeypatch.setattr(layout, "map_or_vmap", lambda function, runs: jax.vmap(function)(runs))
    batched = run_one(Engine(sampler, Schedule(40, 2, 7, 300)), Job(None, chains), False).records
    assert pure.draws["phi"].shape == (2, 300)
    assert pure.paths.shape == (2, 42, 80)
    assert_array_equal(pure.paths[..., -1], pure.last_state[:, 6::7])
    for other in (threaded, batched):
        assert_allclose(other.draws["phi"], pure.draws["phi"], atol=1e-5)
        assert_allclose(other.paths, pure.paths, atol=1e-5)


@pytest.mark.slow
def test_vmap_reaches_a_prior_that_the_model_closes_over():
    def draws(centre):
        model = jaxsv.SV(priors={"mu": numpyro.distributions.Normal(centre, 0.01)})
        return jaxsv.sample(jax.random.key(0), model, Y, warmup=20, draws=20).draws["mu"].mean()

    assert_allclose(jax.vmap(draws)(np.array([-1.0, 1.0])), [-1, 1], atol=0.03)


def test_thinning_keeps_every_kth_iteration():
    every, thinned = (jaxsv.fit(MODEL, Y, chains=1, draws=600 // k, thin=k) for k in (1, 3))
    assert_array_equal(thinned.draws["mu"], every.draws["mu"][:, 2::3])


@pytest.mark.costly
def test_a_nearby_length_other_counts_and_other_numbers_compile_nothing(caplog):
    def job(model, y, **counts):
        fit = jaxsv.fit(model, y, **counts)
        return (
            str(fit),
            fit.forecast(2, samples=100),
            fit.volatility(),
            fit.log_evidence(samples=50),
        )

    programs.forget()
    with jax.log_compiles():
        job(jaxsv.SV(priors={"mu": priors.Fixed(0)}), Y[:77])
        assert "Compiling jit(_alone)" in caplog.text
        caplog.clear()
        job(jaxsv.SV(priors={"mu": priors.Fixed(0.3), "phi": priors.SignedBeta(9, 2)}), Y, seed=1)
        jaxsv.fit(jaxsv.SV(priors={"mu": priors.Fixed(1)}), Y[5:], draws=700, warmup=300)
    assert "Compiling" not in caplog.text


@pytest.mark.costly
def test_float32_gives_the_known_posterior():
    (model, y, *_), exact = series.EXACT["leverage"]
    result = jaxsv.sample(jax.random.key(0), model, np.array(y(), np.float32), draws=8000)
    assert result.draws["phi"].dtype == result.paths.dtype == np.float32
    oracle.assert_moments(result.draws, exact)


@pytest.mark.costly
def test_with_no_observations_the_posterior_is_the_prior():
    given = {"mu": dist.Uniform(-1, 2), "phi": dist.Beta(4, 2), "sigma": priors.Gamma(3, 6)}
    result = jaxsv.sample(
        jax.random.key(0), jaxsv.SV(priors=given), np.full(5, np.nan), draws=20_000
    )
    exact = {
        "mu": stats.uniform(-1, 3),
        "phi": stats.beta(4, 2),
        "sigma": stats.gamma(3, scale=1 / 6),
    }
    oracle.assert_moments(result.draws, {k: (d.mean(), d.std(), 0) for k, d in exact.items()})


def test_with_every_parameter_fixed_the_path_has_its_exact_posterior():
    fixed = {"mu": priors.Fixed(0.2), "phi": priors.Fixed(0), "sigma": priors.Fixed(0.8)}
    fit = jaxsv.fit(jaxsv.SV(priors=fixed), Y)
    assert fit.converged
    assert fit.summary().loc["mu", ["mean", "sd"]].tolist() == [0.2, 0]
    h = np.linspace(-8, 8, 2000)
    for t in (0, 17, 79):  # with φ = 0 the days are independent
        density = stats.norm(0.2, 0.8).pdf(h) * stats.norm(0, np.exp(h / 2)).pdf(Y[t])
        ours, error = oracle.mean_and_error(np.exp(fit.paths[..., t] / 2))
        assert abs(ours - np.average(np.exp(h / 2), weights=density)) < 4 * error
        assert_allclose(fit.volatility()["mean"][t], ours)


def test_progress_goes_to_stderr_when_asked(capsys):
    jaxsv.fit(MODEL, Y, progress=True)
    assert "1500/1500" in capsys.readouterr().err
    jaxsv.fit(MODEL, Y, progress=False)
    assert capsys.readouterr() == ("", "")


@pytest.mark.costly
def test_import_and_fit_leave_jax_settings_alone():
    program = (
        "import jax, numpy; before = dict(jax.config.values); import jaxsv\n"
        "fit = jaxsv.fit(jaxsv.SV(), numpy.random.default_rng(0).normal(size=30))\n"
        "assert all(jax.config.values[name] == value for name, value in before.items())\n"
        "print(fit.draws['mu'].dtype, fit.volatility()['mean'].dtype, jax.numpy.ones(1).dtype)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == ["float64", "float64", "float32"], done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be at least 1"),
        ({"chains": 2.5}, "chains must be a whole number"),
        ({"warmup": -1}, "warmup must be at least 0"),
        ({"sampler": "slice"}, "sampler must be one of auto"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jaxsv.fit(MODEL, Y, **options)

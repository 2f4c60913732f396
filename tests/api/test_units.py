"""The same data in other units give the same answer."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsv
from jaxsv import priors
from jaxsv.models import arguments
from jaxsv.models.handling import for_tracing, in_units_of
from tests import oracle, series

pytestmark = pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")

Y = series.sp500().to_numpy()[-200:]
X = np.random.default_rng(0).normal(size=200)
PAIR = np.column_stack([Y, 0.1 * Y + 0.2 * series.numpy_simulation(200, 0, 0.95, 0.2)])
MODELS = {
    "SV": jaxsv.SV(in_mean="variance", constant=True, ar=1, regressors=1),
    "SV-t": jaxsv.SV(errors="t", leverage=True, in_mean="sd"),
    "GARCH": jaxsv.GARCH(in_mean="variance"),
    "EGARCH": jaxsv.EGARCH(in_mean="sd"),
    "BEKK": jaxsv.BEKK(assets=2),
    "MSV": jaxsv.MSV(assets=2),
    "MESV": jaxsv.MESV(assets=2),
    "MSV of four": jaxsv.MSV(assets=4),
}
# These days favour δ < 0, where the likelihood is so rough that no chain converges.
FITTED = MODELS | {"EGARCH": jaxsv.EGARCH(in_mean="sd", priors={"delta": priors.HalfNormal(1)})}


def data_in(model, unit):
    """x moves the other way, so that its coefficient has the square of the unit."""
    y = np.tile(PAIR, model.p // 2) if model.observation_shape else Y
    return unit * y, X / unit if model.regression_size else None


def converted(model, params, unit):
    """The parameters for y times `unit`."""
    params, shift = dict(params), 2 * np.log(unit)
    if "mu" in params:
        own = np.isin(np.arange(np.prod(model.state_shape)), getattr(model, "diagonal", 0))
        params["mu"] = params["mu"] + shift * own.reshape(model.state_shape)
    if "delta" in params:
        params["omega"] = params["omega"] + shift * (1 - params["gamma"])
    elif "omega" in params:
        params["omega"] = params["omega"] * unit**2
    if getattr(model, "in_mean", None) == "variance":
        params["beta"] = params["beta"] / unit
    if "coef" in params:
        params["coef"] = params["coef"] * np.array([unit, 1, unit**2])
    return params


def scaled(model, unit):
    y, x = data_in(model, unit)
    model, data = arguments.sized(model, y, arguments.Covariates(x))
    return in_units_of(model, data)


@pytest.mark.parametrize("name", MODELS)
def test_the_default_priors_move_with_the_units_even_when_traced(name):
    model = MODELS[name]
    free = 0.3 * np.random.default_rng(0).normal(size=(2, model.space().size))

    @jax.jit
    def log_ratio(model, unit_params):
        return model.space().log_prior(unit_params[0]) - model.space().log_prior(unit_params[1])

    points = [jax.jit(model.space().constrain)(point)[0] for point in free]
    found = [
        log_ratio(
            for_tracing(scaled(model, unit), np.dtype(float)),
            [converted(model, point, unit) for point in points],
        )
        for unit in (1e-4, 1e2, 1e6)
    ]
    assert_allclose(found, found[0], rtol=1e-7)


def test_given_priors_stay_and_so_do_stochvols():
    given = {"omega": priors.Gamma(2, 3), "beta": priors.Normal(0, 5)}
    model = jaxsv.GARCH(in_mean="variance", priors=given)
    assert scaled(model, 1e4) == model
    for unit in (0.01, 1):
        assert scaled(jaxsv.SV(leverage=True), unit) == jaxsv.SV(leverage=True)
    assert scaled(jaxsv.MSV(assets=2, unit=3), 1e4) == jaxsv.MSV(assets=2, unit=3)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.costly if name == "GARCH" else pytest.mark.slow)
        for name in list(MODELS)[:-1]
    ],
)
def test_fits_agree_in_any_units(name):
    model, fits = FITTED[name], {}
    for seed, unit in enumerate((1, 1e-4, 0.2, 1e6)):
        y, x = data_in(model, unit)
        fits[unit] = jaxsv.fit(model, y, x=x, seed=seed, chains=2, draws=2000, progress=False)
        # With fewer, the Monte Carlo errors below could not be trusted.
        assert fits[unit].summary()["ess"].min() > 100
    usual = fits.pop(1)
    for unit, fit in fits.items():
        assert fit.model == model or f"scale of {fit.model.data_sizes.y[0]:.3g}" in repr(fit)
        for key, draws in converted(model, fit.draws, 1 / unit).items():
            for index in np.ndindex(draws.shape[2:]):
                ours, theirs = (values[(..., *index)] for values in (draws, usual.draws[key]))
                # A share below the median, since some posteriors have very heavy tails.
                cut = np.median(theirs)
                (a, error), (b, other) = (oracle.mean_and_error(v < cut) for v in (ours, theirs))
                assert abs(a - b) < 4.5 * np.hypot(error, other), (unit, key, index)
        first, second = fit.log_evidence(), usual.log_evidence()
        jacobian = (fit.y.size - model.lags) * np.log(unit)
        assert abs(first.value + jacobian - second.value) < 4.5 * np.hypot(
            first.error, second.error
        )


@pytest.mark.slow
def test_the_posterior_mode_agrees_in_any_units_and_under_vmap():
    model, units = MODELS["GARCH"], np.array([1e-4, 1, 1e6])
    found = jax.vmap(lambda y: jaxsv.posterior_mode(model, y))(units[:, None] * Y)
    alone = jaxsv.posterior_mode(model, 100 * Y)
    for name in ("alpha", "gamma"):
        assert_allclose(found.params[name], alone.params[name], atol=0.01 * alone.errors[name])

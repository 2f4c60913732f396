"""Regressors in the volatility, and a realized variance."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv
from tests import series

KEY = jax.random.key(0)
PARAMS = {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "rho": -0.6}
Y = series.sp500_gaps().to_numpy()[-60:]
W = np.random.default_rng(0).normal(size=(60, 2))
DELTA = np.array([0.5, -0.3])
MEASURED = jaxsv.SV(leverage=True, realized=True)
MEASURES = PARAMS | {"vol_coef": DELTA, "xi": -0.2, "sigma_u": 0.5}


@pytest.mark.parametrize(
    ("method", "options", "more"),
    [
        ("grid", {"in_mean": "sd"}, {"beta": 0.2}),
        pytest.param("laplace", {"errors": "t"}, {"nu": 8.0}, marks=pytest.mark.slow),
        ("bootstrap", {}, {}),
        *(
            pytest.param(method, {}, {}, marks=pytest.mark.slow)
            for method in ("qml", "auxiliary", "guided")
        ),
    ],
)
def test_w_gives_the_plain_model_of_the_rescaled_returns(method, options, more):
    model, params, shift = jaxsv.SV(leverage=True, **options), PARAMS | more, W @ DELTA / 2
    ours = jaxsv.log_likelihood(model, params | {"vol_coef": DELTA}, Y, w=W, method=method, key=KEY)
    plain = jaxsv.log_likelihood(model, params, Y * np.exp(-shift), method=method, key=KEY)
    # The quasi-likelihood is a density of log y², which a change of scale only shifts.
    assert_allclose(ours, plain - (method != "qml") * shift[~np.isnan(Y)].sum(), atol=1e-4)


def test_simulation_follows_the_equations():
    w = np.random.default_rng(1).normal(size=(5000, 2))
    found = jaxsv.simulate(KEY, MEASURED, MEASURES, 5000, w=w)
    log_variance = found.h + w @ DELTA
    shock = found.y * np.exp(-log_variance / 2)
    noise = (np.log(found.realized) + 0.2 - log_variance) / 0.5
    move = (found.h[1:] + 0.5 - 0.9 * (found.h[:-1] + 0.5)) / 0.4
    wanted = [[1, 0, -0.6], [0, 1, 0], [-0.6, 0, 1]]
    assert_allclose(np.cov([shock[:-1], noise[:-1], move]), wanted, atol=4 * (2 / 5000) ** 0.5)


def dense_filter(y, log_variance_of, realized):
    h = np.linspace(-7, 6, 700)
    mass, total = stats.norm.pdf(h, -0.5, 0.4 / 0.19**0.5) * (h[1] - h[0]), 0
    for t, (value, measure) in enumerate(zip(y, realized, strict=True)):
        own, mean, sd = log_variance_of(h, t), -0.5 + 0.9 * (h + 0.5), 0.4
        if not np.isnan(measure):
            mass = mass * stats.norm.pdf(np.log(measure), own - 0.2, 0.5)
        if not np.isnan(value):
            mass = mass * stats.norm.pdf(value, 0, np.exp(own / 2))
            mean, sd = mean - 0.24 * value * np.exp(-own / 2), 0.32
        total += np.log(mass.sum())
        mass = stats.norm.pdf(h[:, None], mean, sd) @ (mass / mass.sum()) * (h[1] - h[0])
    return total


@pytest.fixture(scope="module")
def measured():
    found = jaxsv.simulate(KEY, MEASURED, MEASURES, 60, w=W)
    y, realized = np.array(found.y), np.array(found.realized)
    y[[0, 7, 8]] = realized[[8, 20, 59]] = np.nan
    return y, realized, dense_filter(y, lambda h, t: h + W[t] @ DELTA, realized)


def test_the_grid_likelihood_of_both_measurements_is_that_of_quadrature(measured):
    y, realized, exact = measured
    assert_allclose(jaxsv.log_likelihood(MEASURED, MEASURES, y, w=W, realized=realized), exact)


@pytest.mark.parametrize("method", ["bootstrap", "auxiliary", "guided"])
def test_the_filters_are_unbiased_for_it(measured, method):
    y, realized, exact = measured
    given = {"w": W, "realized": realized, "method": method, "particles": 500}
    found = jax.lax.map(
        lambda key: jaxsv.log_likelihood(MEASURED, MEASURES, y, key=key, **given),
        jax.random.split(KEY, 60),
    )
    ratios = np.exp(found - exact)
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.5


@pytest.mark.parametrize(
    ("options", "refusing"),
    [
        ({"errors": "skew_t"}, ["mixture", "asis", "centered", "noncentered"]),
        ({"realized": True}, ["asis", "centered", "noncentered"]),
    ],
)
def test_a_sampler_that_cannot_serve_an_option_says_so(options, refusing):
    y = series.sp500()[-60:]
    realized = np.exp(W[:, 0] / 2) if "realized" in options else None
    for name in refusing:
        with pytest.raises(ValueError, match=rf"cannot serve.*{next(iter(options))}"):
            jaxsv.fit(jaxsv.SV(**options), y, realized=realized, sampler=name)

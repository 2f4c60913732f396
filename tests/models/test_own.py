"""A user's own model: array attributes, regressors, a vector observation and derived quantities."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv
from jaxsv import priors
from jaxsv.models import Interval, Model, Parameter, VectorModel, gaussian

KEY = jax.random.key(0)
PARAMS = {"mu": -0.5, "sigma": 0.3}
WEIGHTS = jnp.array([[0.3, -0.2], [0.1, 0.4]])
RNG = np.random.default_rng(0)
Y, X, W = RNG.normal(size=120), RNG.normal(size=(120, 2)), RNG.normal(size=(120, 1))


class Autoregression(Model):
    level = "mu"

    def parameters(self):
        return {
            "mu": Parameter(Interval(), priors.Normal(0, 2)),
            "sigma": Parameter(Interval(0), priors.HalfNormal(0.5)),
        }

    def initial(self, params):
        return gaussian(params["mu"], jnp.log(params["sigma"] ** 2 / 0.19))

    def observation(self, params, h, data):
        return gaussian(0 * h, h)

    def transition(self, params, h, data):
        mean = params["mu"] + 0.9 * (h - params["mu"]) + self.push(params, data)
        return gaussian(mean, 2 * jnp.log(params["sigma"]))

    def push(self, params, data):
        return 0


class Network(Autoregression):
    """Its attribute mixes arrays with a function, as an Equinox module does."""

    def __init__(self, weights):
        super().__init__()
        self.layers = {"inner": weights[0], "outer": weights[1], "activation": jnp.tanh}

    def push(self, params, data):
        return self.layers["activation"](self.layers["inner"] * data.y) @ self.layers["outer"]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "laplace"},
        pytest.param({"method": "grid"}, marks=pytest.mark.costly),
        pytest.param({"method": "importance", "key": KEY}, marks=pytest.mark.costly),
    ],
    ids=lambda options: options["method"],
)
def test_gradients_reach_array_attributes(options):
    likelihood = partial(jaxsv.log_likelihood, params=PARAMS, y=Y[:40], **options)
    by_weights = jax.jit(jax.value_and_grad(lambda weights: likelihood(Network(weights))))
    slope, step = by_weights(WEIGHTS)[1], 1e-4 * jnp.array([[1.0, -2], [3, 1]])
    change = (by_weights(WEIGHTS + step)[0] - by_weights(WEIGHTS - step)[0]) / 2
    assert_allclose(jnp.sum(slope * step), change, rtol=1e-4)
    if options["method"] == "laplace":
        by_model = jax.grad(likelihood)(Network(WEIGHTS))
        assert_allclose([by_model.layers["inner"], by_model.layers["outer"]], slope, rtol=1e-9)


@pytest.mark.costly
@pytest.mark.parametrize("method", ["guided", "bootstrap"])
def test_particle_gradients_reach_array_attributes(method):
    def slope(key, **options):
        return jax.grad(
            lambda w: jaxsv.log_likelihood(Network(w), PARAMS, Y[:20], key=key, **options)
        )(WEIGHTS)

    found = jax.lax.map(partial(slope, method=method, particles=2000), jax.random.split(KEY, 30))
    assert np.all(np.abs(found.mean(0) - slope(None, points=56)) < 4.5 * stats.sem(found))


def test_a_model_is_a_pytree_of_its_arrays():
    model = Network(WEIGHTS)
    assert [leaf.shape for leaf in jax.tree.leaves(model)] == [(2,), (2,)]
    assert jax.tree.map(lambda leaf: 2 * leaf, model) == Network(2 * WEIGHTS) != model
    draw = partial(jaxsv.simulate, KEY, params=PARAMS, n=10)
    both = jax.vmap(draw)(jax.vmap(Network)(jnp.stack([WEIGHTS, -2 * WEIGHTS])))
    assert_allclose(both.y[1], draw(Network(-2 * WEIGHTS)).y)
    assert not np.allclose(both.y[0], both.y[1])


def test_an_array_whose_value_the_code_reads_stays_a_constant():
    class Switch(Autoregression):
        def __init__(self, size):
            super().__init__()
            self.size = size

        def push(self, params, data):
            return max(float(self.size), 0)

    draw = jax.jit(lambda model: jaxsv.simulate(KEY, model, PARAMS, 5).h)
    assert jax.tree.leaves(Switch(jnp.array(1.0))) == []
    assert_allclose((draw(Switch(jnp.array(1.0))) - draw(Switch(jnp.array(-1.0))))[:2], [0, 1])


class Regression(Autoregression):
    x_columns, w_columns, lags = 2, 1, 1

    def parameters(self):
        return super().parameters() | {
            "slopes": Parameter(Interval(), priors.Normal(0, 1), (3,)),
            "effect": Parameter(Interval(), priors.Normal(0, 1)),
        }

    def log_variance_on(self, params, h, w):
        return h + params["effect"] * w[0]

    def observation(self, params, h, data):
        return gaussian(data.x @ params["slopes"], self.log_variance_on(params, h, data.w))

    def derived_quantities(self, params, h):
        return {"variance": jnp.exp(h), "gap": h - params["mu"]}


TRUTH = PARAMS | {"slopes": np.array([0.2, 1.0, -0.5]), "effect": 0.6}


def test_regressors_give_the_density_of_the_built_in_model():
    same = PARAMS | {"phi": 0.9, "coef": TRUTH["slopes"], "vol_coef": np.array([0.6])}
    h = RNG.normal(size=120)
    assert_allclose(
        jaxsv.log_joint(Regression(), TRUTH, h, Y, x=X, w=W),
        jaxsv.log_joint(jaxsv.SV(ar=1), same, h, Y, x=X, w=W),
    )


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        (Autoregression(), {"x": X}, "takes no regressors. Set x_columns = 2"),
        (Autoregression(), {"w": W}, "takes no w. Set w_columns = 1"),
        (Regression(), {"w": W}, "needs x= with 2 columns, but was given 0"),
        (Regression(), {"x": X, "w": X}, "needs w= with 1 columns, but was given 2"),
        (Regression(), {"x": X, "w": np.where(W > 2, np.nan, W)}, "w is not finite"),
    ],
)
def test_the_wrong_regressors_are_refused(model, given, message):
    with pytest.raises(ValueError, match=message):
        jaxsv.fit(model, Y, **given)


@pytest.mark.costly
@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
def test_a_model_with_regressors_and_derived_quantities_goes_through_every_call(tmp_path):
    y = np.asarray(jaxsv.simulate(KEY, Regression(), TRUTH, 120, x=X, w=W).y)
    fit = jaxsv.fit(Regression(), y[:110], x=X[:110], w=W[:110], chains=2, draws=500, thin=1)
    table = fit.summary().loc[["slopes[0]", "slopes[1]", "slopes[2]", "effect"]]
    assert np.all(np.abs(table["mean"] - [0.2, 1, -0.5, 0.6]) < 4 * table["sd"])

    derived, logs = fit.derived(), fit.paths + fit.draws["effect"][..., None] * W[:110, 0]
    assert_allclose(fit.volatility()["mean"], np.exp(logs / 2).mean((0, 1)))
    assert list(derived.columns.unique(0)) == ["variance", "gap"]
    assert_allclose(derived["gap", "mean"], fit.paths.mean((0, 1)) - fit.draws["mu"].mean())
    assert [axes.get_title("left") for axes in fit.plot("derived").axes] == ["variance", "gap"]
    assert_allclose(fit._monitored()["the last variance"], np.exp(fit.paths[..., -1]))

    calm, wild = (fit.forecast(1, x=[[0, 0]], w=[[w]]).mean_covariance().iat[0, 0] for w in (0, 3))
    assert wild > 2 * calm
    fit.save(tmp_path / "fit.nc")
    loaded = jaxsv.load(tmp_path / "fit.nc", model=Regression())
    pd.testing.assert_frame_equal(loaded.derived(), derived)
    assert len(loaded.update(y[110:], x=X[110:], w=W[110:]).derived()) == 120
    past = jaxsv.backtest(Regression(), y, x=X, w=W, window=110, refit=10)
    assert np.isfinite(past.table["log_score"]).all()


class Common(VectorModel):
    """One volatility that several correlated series share."""

    level, x_columns = "mu", 2
    initial, transition, push = (
        Autoregression.initial,
        Autoregression.transition,
        Autoregression.push,
    )

    def parameters(self):
        return Autoregression().parameters() | {
            "rho": Parameter(Interval(0, 1), priors.SignedBeta(2, 2)),
            "slopes": Parameter(Interval(), priors.Normal(0, 1), (self.assets,)),
        }

    def observation_mean(self, params, h, data):
        return params["slopes"] * data.x[0]

    def observation_covariance(self, params, h):
        return jnp.exp(h) * (params["rho"] + (1 - params["rho"]) * jnp.eye(self.assets))


COMMON = PARAMS | {"rho": 0.6, "slopes": np.array([1.0, 0.0, -1.0])}


def common_series():
    y = np.array(jaxsv.simulate(KEY, Common(assets=3), COMMON, 120, x=X).y)
    y[3, 1] = y[5] = y[:2, 0] = np.nan
    return y


def test_a_vector_has_the_density_of_the_elements_that_were_seen():
    y, h = common_series(), RNG.normal(size=120)
    expected = jaxsv.log_joint(Autoregression(), PARAMS, h, np.full(120, np.nan))
    for row, state in zip(y - X[:, :1] * COMMON["slopes"], h, strict=True):
        if size := np.isfinite(row).sum():
            law = stats.multivariate_normal(cov=np.exp(state) * (0.6 + 0.4 * np.eye(size)))
            expected += law.logpdf(row[np.isfinite(row)])
    assert_allclose(jaxsv.log_joint(Common(), COMMON, h, y, x=X), expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
def test_a_vector_model_goes_through_every_call(tmp_path):
    y = pd.DataFrame(common_series(), columns=list("abc"))
    exact = jaxsv.log_likelihood(Common(), COMMON, y, x=X, points=56)
    found = jaxsv.importance_sampling(KEY, Common(), COMMON, y, x=X)
    assert abs(found.log_likelihood - exact) < 4 * found.error

    fit = jaxsv.fit(Common(), y[:110], x=X[:110], chains=2, draws=500, thin=1)
    table = fit.summary()
    assert np.all(np.abs(table["mean"] - [-0.5, 0.3, 0.6, 1, 0, -1]) < 4 * table["sd"])
    assert_allclose(fit.correlation()["a", "b"]["mean"], fit.draws["rho"].mean())
    assert_allclose(fit.volatility()["c"]["mean"], np.exp(fit.paths / 2).mean((0, 1)))
    assert stats.kstest(fit.residuals()["a"]["uniform"].dropna(), "uniform").pvalue > 0.001
    for kind in fit._plot_kinds:
        assert fit.plot(kind).axes

    low, high = (fit.forecast(1, x=[[x, 0]]) for x in (0, 1))
    losses = [own.value_at_risk(weights=[1, 0, 0]) for own in (low, high)]
    assert abs(losses[0] - losses[1] - 1) < 4 * table["sd"]["slopes[0]"]
    assert low.mean_covariance().shape == (3, 3)
    assert np.isfinite(fit.log_evidence(samples=200).value)
    fit.save(tmp_path / "fit.nc")
    loaded = jaxsv.load(tmp_path / "fit.nc", model=Common())
    assert loaded.update(y[110:], x=X[110:]).paths.shape[2] == 120
    past = jaxsv.backtest(Common(), y, x=X, window=110, refit=10, weights=[1, 1, 1])
    assert np.isfinite(past.table["log_score"]).all()

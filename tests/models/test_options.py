"""Each option of `SV`, against its equations written out with SciPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxsv
from jaxsv import priors

N = 7
RNG = np.random.default_rng(0)
Y = RNG.normal(size=N)
X = RNG.normal(size=(N, 2))
SCALE = RNG.gamma(4, 0.25, N)
Y[4] = np.nan
SCALAR = {"mu": -0.4, "phi": 0.9, "sigma": 0.4, "rho": -0.6, "nu": 6.0, "tau": 0.7, "beta": 0.3}
VECTOR = {"phi": [0.95, 0.5], "sigma": [0.2, 0.5], "rho": [-0.6, 0.4]}
OPTIONS = [
    {"errors": "t"},
    {"errors": "t", "leverage": True, "in_mean": "sd"},
    {"errors": "lognormal", "leverage": True, "in_mean": "variance", "state_dependent": True},
    {"components": 2, "leverage": True, "in_mean": "log_variance", "constant": True, "ar": 2},
    {"components": 2, "leverage": True, "state_dependent": True, "errors": "t", "regressors": 2},
]


def case(options):
    model = jaxsv.SV(**options)
    values = SCALAR | (VECTOR if model.state_shape else {})
    values["coef"] = [0.2, -0.3, 0.1][: model.constant + model.ar + (model.regressors or 0)]
    params = {name: np.array(values[name]) for name in model.parameters()}
    return model, params, X if model.regressors else None


def mixing_distribution(model, p):
    if model.errors == "t":
        return stats.invgamma(p["nu"] / 2, scale=(p["nu"] - 2) / 2)
    return stats.lognorm(p["tau"], scale=np.exp(-(p["tau"] ** 2) / 2))


def standardise(model, p, states, y, x, scale):
    """The shocks (ε_t, η_t) as rows, and the log of what they were divided by."""
    n, states = len(y), states.reshape(len(y), -1)
    h, centre = states.sum(1), p["mu"] * np.eye(states.shape[1])[0]
    columns = [np.ones(n)] * model.constant
    columns += [np.append(np.full(lag, np.nan), y[:-lag]) for lag in range(1, model.ar + 1)]
    columns += [] if x is None else list(x.T)
    mean = p["coef"] @ np.array(columns) if columns else 0
    premium = {None: 0, "sd": np.exp(h / 2), "variance": np.exp(h), "log_variance": h}[
        model.in_mean
    ]
    sigma = np.outer(1 + model.state_dependent * special.expit(h - p["mu"]), p["sigma"])
    moves = np.vstack([states[1:], states[:1] * np.nan]) - centre - p["phi"] * (states - centre)
    sds = np.column_stack([np.exp(h / 2) * np.sqrt(scale), sigma])
    return np.column_stack([y - mean - p.get("beta", 0) * premium, moves]) / sds, np.log(sds)


def correlation(p):
    matrix = np.eye(1 + p["phi"].size)
    matrix[0, 1:] = matrix[1:, 0] = p.get("rho", 0)
    return matrix


def step_densities(model, p, states, x, scale):
    values = np.zeros(N)
    for t, (row, log_sds) in enumerate(
        zip(*standardise(model, p, states, Y, x, scale), strict=True)
    ):
        if (seen := ~np.isnan(row)).any():
            normal = stats.multivariate_normal(cov=correlation(p)[seen][:, seen])
            values[t] = normal.logpdf(row[seen]) - log_sds[seen].sum()
    return values


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_log_joint_follows_the_equations(options):
    model, p, x = case(options)
    states = np.random.default_rng(1).normal(0, 0.4, (N, *model.state_shape))
    r = model.components
    sd = np.sqrt(0.1 / r) if model.state_dependent else p["sigma"] / np.sqrt(1 - p["phi"] ** 2)
    first = stats.norm(p["mu"] * np.eye(r)[0], sd).logpdf(states[0]).sum()
    if model.errors == "normal":
        expected = step_densities(model, p, states, x, 1).sum()
    else:
        mixing = mixing_distribution(model, p)
        given = (
            first + step_densities(model, p, states, x, SCALE).sum() + mixing.logpdf(SCALE).sum()
        )
        assert_allclose(jaxsv.log_joint(model, p, states, Y, x=x, scale=SCALE), given)
        logs = np.linspace(-7, 12, 150)
        terms = [step_densities(model, p, states, x, s) + mixing.logpdf(s) for s in np.exp(logs)]
        expected = np.log(integrate.trapezoid(np.exp(terms + logs[:, None]), logs, axis=0)).sum()
    assert_allclose(jaxsv.log_joint(model, p, states, Y, x=x), first + expected, atol=1e-6)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_simulation_follows_the_equations(options):
    (model, p, x), n = case(options), 40_000
    x = None if x is None else np.random.default_rng(2).normal(size=(n, 2))
    drawn = jax.tree.map(np.asarray, jaxsv.simulate(jax.random.key(0), model, p, n, x=x))
    scale = 1 if drawn.scale is None else drawn.scale
    shocks = standardise(model, p, drawn.h, drawn.y, x, scale)[0][model.ar : -1]
    assert np.abs(shocks.mean(0)).max() < 4 / np.sqrt(n)
    assert np.abs(np.cov(shocks.T) - correlation(p)).max() < 4 * np.sqrt(2 / n)
    if drawn.scale is not None:
        assert stats.kstest(drawn.scale, mixing_distribution(model, p).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    "given",
    [{}, {"rho": priors.Exponential(1, -0.3), "sigma": priors.Fixed([0.1, 0.3, 0.2])}],
    ids=["free", "narrowed"],
)
def test_component_coordinates_invert_and_know_their_jacobian(given):
    model = jaxsv.SV(components=3, leverage=True, priors=given)
    space = model.space()
    for point in jax.random.normal(jax.random.key(0), (3, space.size)):
        params, log_jacobian = space.constrain(point)
        assert np.all(np.diff(params["phi"]) < 0)
        assert np.sum(params["rho"] ** 2) < 1
        assert_allclose(space.unconstrain(params, float), point, atol=1e-9)
        slopes = jax.jacfwd(lambda c: space.constrain(c)[0])(point)
        jacobian = np.vstack([slopes[name] for name in space.slices])
        assert_allclose(log_jacobian, np.linalg.slogdet(jacobian)[1])


def test_the_wishart_prior_is_that_of_the_covariance():
    scale, point = np.array([[0.5, 0.3], [0.3, 9.0]]), np.array([-0.3, 0.2, -0.5])

    def covariance(v):
        sd = jax.numpy.exp(v[0] / 2)
        return jax.numpy.array([sd**2, v[2] * sd * v[1], v[1] ** 2])

    a, b, d = covariance(point)
    expected = stats.invwishart(5, np.linalg.inv(scale)).logpdf([[a, b], [b, d]])
    expected += np.linalg.slogdet(jax.jacfwd(covariance)(point))[1]
    assert_allclose(priors.Wishart(5, scale).log_prob(point), expected)


def test_a_list_gives_each_component_its_own_prior():
    both = [priors.SignedBeta(20, 1.5), priors.SignedBeta(10, 10)]
    _, p, _ = case({"components": 2})
    own, shared = (jaxsv.SV(components=2, priors={"phi": prior}) for prior in (both, both[0]))
    gap = own.space().log_prior(p) - shared.space().log_prior(p)
    assert_allclose(gap, stats.beta(10, 10).logpdf(0.75) - stats.beta(20, 1.5).logpdf(0.75))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": "student"}, "errors must be one of 'normal', 't'"),
        ({"in_mean": True}, "in_mean must be one of"),
        ({"components": 9}, "components must be at most 5"),
        ({"initial_variance": 1.0}, "needs state_dependent"),
        ({"components": 2, "priors": {"phi": priors.Fixed([0.5, 0.9])}}, "decreasing"),
        ({"components": 2, "priors": {"phi": [priors.SignedBeta(1, 1)]}}, "prior has shape"),
        ({"leverage": True, "priors": {"mu": priors.Wishart(3, np.eye(2))}}, "joint prior"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jaxsv.SV(**options)

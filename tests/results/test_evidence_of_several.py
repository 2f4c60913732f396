"""The evidence and DIC of two assets, against plain Monte Carlo and quadrature in NumPy."""

import numpy as np
import pytest
from scipy import special, stats

import jaxsv
from jaxsv.priors import Fixed, Normal, SignedBeta
from tests import series

pytestmark = pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")

Y = np.column_stack([series.sp500()[-12:] / 2, series.sp500()[-13:-1] / 3])
SAMPLES = 400_000


def correlations(params, p, q):
    """Of (ε, η), for a batch of parameters."""
    upper = np.zeros((len(params["rho"]), p + q, p + q))
    upper[:, :p, p:] = params["rho"]
    upper[:, 0, 1] = params["return_corr"][:, 0] if "return_corr" in params else 0
    rows, columns = np.triu_indices(q, 1)
    upper[:, p + rows, p + columns] = params["corr"]
    return upper + upper.mT + np.eye(p + q)


def log_weights(params, rng):
    """One path for each set of parameters, from the transitions; the log density of Y along it."""
    mu, phi, sigma = (params[name] for name in ("mu", "phi", "sigma"))
    q = mu.shape[1]
    sd = np.column_stack([np.ones((len(mu), 2)), sigma])
    whole = correlations(params, 2, q) * sd[:, :, None] * sd[:, None]
    among, cross, own = whole[:, :2, :2], whole[:, :2, 2:], whole[:, 2:, 2:]
    gain = np.linalg.solve(among, cross).mT

    def noise(covariance):
        return (np.linalg.cholesky(covariance) @ rng.normal(size=(len(mu), q, 1)))[..., 0]

    h, total = mu + noise(own / (1 - phi[:, :, None] * phi[:, None])), 0
    for y in Y:
        # A path that has run away has no weight, and must not overflow.
        total, h = np.where(np.abs(h).max(1) < 25, total, -np.inf), h.clip(-25, 25)
        matrix = h[:, [[0, 1], [1, 2]]] if q == 3 else h[:, :, None] * np.eye(2)
        values, vectors = np.linalg.eigh(matrix)
        shock = vectors @ (np.exp(-values / 2) * (y @ vectors))[..., None]
        squares = (shock.mT @ np.linalg.solve(among, shock))[:, 0, 0]
        total -= (squares + np.linalg.slogdet(2 * np.pi * among)[1] + values.sum(1)) / 2
        h = mu + phi * (h - mu) + (gain @ shock)[..., 0] + noise(own - gain @ cross)
    return total


def log_mean(logs):
    error = np.std(special.softmax(logs)) * len(logs) ** 0.5
    return special.logsumexp(logs) - np.log(len(logs)), error


def repeated(params, count):
    return {name: np.broadcast_to(v, (count, *np.shape(v))) for name, v in params.items()}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [jaxsv.MSV, jaxsv.MESV])
def test_fixed_correlations_leave_less_room_for_the_leverage(kind):
    q, rng = 2 + (kind is jaxsv.MESV), np.random.default_rng(0)
    held = {"phi": np.full(q, 0.8), "sigma": np.full(q, 0.4), "corr": np.full(2 * q - 3, 0.7)}
    given = {name: Fixed(value) for name, value in held.items()}
    fit = jaxsv.fit(kind(priors=given | {"mu": Normal(0, 0.5), "rho": SignedBeta(4, 4)}), Y)

    params = repeated(held, SAMPLES) | {
        "mu": rng.normal(0, 0.5, (SAMPLES, q)),
        "rho": 2 * rng.beta(4, 4, (SAMPLES, 2, q)) - 1,
    }
    params |= {"return_corr": rng.uniform(-1, 1, (SAMPLES, 1))} if q == 2 else {}
    inside = np.linalg.eigvalsh(correlations(params, 2, q))[:, 0] > 0
    assert -np.log(inside.mean()) > 0.6  # so that leaving it out would show
    exact, error = log_mean(log_weights({k: v[inside] for k, v in params.items()}, rng))
    for method in ("chib", "importance"):
        found = fit.log_evidence(method)
        assert abs(found.value - exact) < 4 * np.hypot(found.error, error) < 0.6

    def likelihood(point, count):
        return log_mean(log_weights(repeated(point, count), rng))[0]

    draws = {name: values[0, ::10] for name, values in fit.draws.items()}
    logs = [likelihood({k: v[i] for k, v in draws.items()}, 3000) for i in range(100)]
    mean = {name: values.mean((0, 1)) for name, values in fit.draws.items()}
    expected, found = 2 * likelihood(mean, 100_000) - 4 * np.mean(logs), fit.dic(samples=400)
    assert abs(found.value - expected) < 4 * np.hypot(found.error, 0.4 * np.std(logs)) < 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", [jaxsv.MSV, jaxsv.MESV])
def test_the_default_prior_of_the_shocks_is_normalised(kind):
    q, rng = 2 + (kind is jaxsv.MESV), np.random.default_rng(0)
    given = {"phi": Fixed(0.8)} | ({"mu": Normal(0, 0.5)} if q == 3 else {})
    fit = jaxsv.fit(kind(priors=given), Y, draws=4000, paths=2000)
    prior = fit.model.shock_prior()
    whole = stats.invwishart(prior.df, np.linalg.inv(prior.scale)).rvs(SAMPLES, rng)
    if q == 3:  # η's regression on ε has normal slopes, whose covariance is 5 times the rest's
        slopes = 5**0.5 * np.linalg.cholesky(whole) @ rng.normal(size=(SAMPLES, 3, 2))
        identity = np.broadcast_to(np.eye(2), (SAMPLES, 2, 2))
        whole = np.block([[identity, slopes.mT], [slopes, whole + slopes @ slopes.mT]])
    sd = np.sqrt(np.diagonal(whole, 0, 1, 2))
    among, (rows, columns) = whole / sd[:, :, None] / sd[:, None], np.triu_indices(q, 1)
    params = {
        "mu": 2 * np.log(sd[:, :2]) if q == 2 else rng.normal(0, 0.5, (SAMPLES, 3)),
        "phi": np.full((SAMPLES, q), 0.8),
        "sigma": sd[:, 2:],
        "rho": among[:, :2, 2:],
        "corr": among[:, 2 + rows, 2 + columns],
        "return_corr": among[:, :1, 1],
    }
    exact, error = log_mean(log_weights(params, rng))
    # So few days leave MESV near its prior, where Chib's ordinate is too rough to be given.
    for method in ("importance",) if q == 3 else ("chib", "importance"):
        found = fit.log_evidence(method, samples=4000)
        assert abs(found.value - exact) < 4 * np.hypot(found.error, error)
    assert 4 * np.hypot(found.error, error) < 1


@pytest.mark.costly
def test_bekk_with_a_fixed_persistence_against_quadrature():
    omega, b = np.array([0.1, 0.2]), np.array([0.9, 0.8])
    held = {"omega": Fixed(omega), "omega_corr": Fixed(0.3), "b": Fixed(b)}
    fit = jaxsv.fit(jaxsv.BEKK(priors=held), Y, chains=2)

    def likelihood(a):
        a, w = a[:, :, None] * a[:, None], np.sqrt(np.outer(omega, omega)) * [[1, 0.3], [0.3, 1]]
        covariance, total = w / (1 - a - np.outer(b, b)), 0
        for y in Y:
            total -= (
                np.linalg.inv(covariance) @ y @ y + np.linalg.slogdet(2 * np.pi * covariance)[1]
            ) / 2
            covariance = w + a * np.outer(y, y) + np.outer(b, b) * covariance
        return total

    middles = (np.arange(200) + 0.5) / 200
    nodes = np.stack(np.meshgrid(middles, middles), -1).reshape(-1, 2) * np.sqrt(1 - b**2)
    logs = likelihood(nodes)
    found, shares = fit.log_evidence(), special.softmax(logs)
    assert abs(found.value - log_mean(logs)[0]) < 4 * found.error < 0.15
    found = fit.dic(samples=2000)
    expected = 2 * likelihood(fit.draws["a"].mean((0, 1))[None])[0] - 4 * shares @ logs
    assert abs(found.value - expected) < 4 * found.error < 0.5
    assert fit.converged

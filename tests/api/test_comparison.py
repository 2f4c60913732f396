import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import special

import jaxsv
from jaxsv import priors
from jaxsv.results import checking
from jaxsv.samplers.split_posterior import SeriesSplit, split_posterior
from tests import oracle, series

pytestmark = pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
Y = series.sp500().iloc[-150:]
MODELS = {
    "SV": jaxsv.SV(priors={"mu": priors.Normal(0, 1), "phi": priors.Fixed(0.9)}),
    "GARCH": jaxsv.GARCH(priors={"omega": priors.Fixed(0.1)}),
}


@pytest.fixture(scope="module")
def fits():
    return {name: jaxsv.fit(model, Y, chains=2) for name, model in MODELS.items()}


def quadrature(name):
    """The midpoint rule over the two free parameters: nodes, log-likelihoods and log masses."""
    middles = (np.arange(60) + 0.5) / 60
    a, b = (values.ravel() for values in np.meshgrid(middles, middles))
    if name == "SV":
        params = {"mu": 6 * a - 3.5, "phi": 0.9 + 0 * a, "sigma": b}
        log_mass = (
            np.log(6 / 3600)
            + priors.Normal(0, 1).log_prob(params["mu"])
            + priors.HalfNormal(1).log_prob(b)
        )
    else:  # uniform on the triangle
        params = {"omega": 0.1 + 0 * a, "alpha": a, "gamma": (1 - a) * b}
        log_mass = np.log(2 * (1 - a) / 3600)
    logs = jax.lax.map(
        lambda at: jaxsv.log_likelihood(MODELS[name], at, Y.to_numpy(), points=64), params
    )
    return params, np.array(logs), np.array(logs + log_mass)


@pytest.mark.costly
@pytest.mark.parametrize("name", MODELS)
def test_draws_evidence_and_dic_against_quadrature(fits, name):
    fit, (params, logs, log_posterior) = fits[name], quadrature(name)
    weights = special.softmax(log_posterior)
    mean = {key: weights @ values for key, values in params.items()}
    oracle.assert_moments(
        fit.draws, {key: (mean[key], None, 0) for key in fit.model.space().slices}
    )
    for method in ("importance", "chib"):
        found = fit.log_evidence(method, samples=1000)
        assert abs(found.value - special.logsumexp(log_posterior)) < 4 * found.error < 0.25
    found, at_mean = fit.dic(samples=500), jaxsv.log_likelihood(fit.model, mean, Y)
    assert abs(found.value - (2 * at_mean - 4 * weights @ logs)) < 4 * found.error < 1.5


@pytest.mark.costly
def test_compare_ranks_the_models(fits):
    table = jaxsv.compare(fits)
    best, other = (fits[name].log_evidence().value for name in table.index)
    assert best > other
    assert table["bayes_factor"].tolist() == pytest.approx([1, np.exp(other - best)])
    assert table["probability"].iloc[0] == pytest.approx(special.expit(best - other))


class PartlyBroken(SeriesSplit):
    def prior(self, coordinates):
        params, log_prior = super().prior(coordinates)
        return params, jax.numpy.where(coordinates[0] > 0, np.nan, log_prior)


@pytest.mark.costly
def test_a_density_that_fails_inside_the_prior_gives_no_evidence(fits, monkeypatch):
    monkeypatch.setattr(checking, "split_posterior", lambda *a: PartlyBroken(*split_posterior(*a)))
    with pytest.raises(ValueError, match="fails on a part"):
        fits["SV"].log_evidence("importance", samples=1000, seed=1)


def test_compare_refuses_other_data(fits):
    with pytest.raises(ValueError, match="different data"):
        jaxsv.compare(fits | {"halved": jaxsv.fit(MODELS["SV"], Y / 2, chains=2)})


def test_residuals_of_garch_are_its_standardised_returns(fits):
    fit = fits["GARCH"]
    table = fit.residuals()
    omega, alpha, gamma = (values.mean() for values in fit.draws.values())
    second = omega + alpha * Y.iloc[0] ** 2 + gamma * omega / (1 - alpha - gamma)
    assert table["normal"].iloc[1] == pytest.approx(Y.iloc[1] / second**0.5)
    assert table.index.equals(Y.index)
    for kind, panels in (("residuals", 3), ("trace", 4)):
        figure = fit.plot(kind)
        figure.canvas.draw()
        assert len(figure.axes) == panels
    plt.close("all")


@pytest.mark.slow
def test_one_asset_has_the_evidence_of_the_leverage_model():
    model = jaxsv.MESV(
        errors="t", priors={**series.HEAVY.priors} | {"nu": priors.Exponential(0.1, 2)}
    )
    y = series.sp500()
    exact = -1039.133
    found = jaxsv.fit(model, y, chains=2).log_evidence()
    assert abs(found.value - exact) < 3 * found.error < 0.5

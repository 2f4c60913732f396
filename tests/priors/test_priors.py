import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jaxsv import priors


def root_inverse_gamma(x):
    return stats.invgamma(2.5, scale=0.025).logpdf(x**2) + np.log(2 * x)


FAMILIES = [
    (priors.Normal(1, 3), stats.norm(1, 3).logpdf),
    (priors.HalfNormal(2), stats.halfnorm(scale=2).logpdf),
    (priors.SignedBeta(20, 1.5), stats.beta(20, 1.5, loc=-1, scale=2).logpdf),
    (priors.SignedBeta(1, 1), stats.uniform(-1, 2).logpdf),
    (priors.RootInverseGamma(2.5, 0.025), root_inverse_gamma),
    (priors.RootGamma(2, 3), stats.nakagami(2, scale=np.sqrt(2 / 3)).logpdf),
    (priors.Exponential(0.1, 2), stats.expon(2, 10).logpdf),
    (priors.Gamma(16, 0.8), stats.gamma(16, scale=1.25).logpdf),
]


@pytest.mark.parametrize(("prior", "log_density"), FAMILIES, ids=lambda x: type(x).__name__)
def test_density_and_draws_match_scipy(prior, log_density):
    draws = np.asarray(prior.sample(jax.random.key(0), (20_000,)))
    assert_allclose(prior.log_prob(draws[:50]), log_density(draws[:50]), rtol=1e-10)
    for share in (0.1, 0.5, 0.9):
        cut = np.quantile(draws, share)
        mass = integrate.quad(lambda x: np.exp(log_density(x)), prior.bounds[0], cut)[0]
        assert abs(mass - share) < 4 * np.sqrt(share * (1 - share) / len(draws))
    if np.isfinite(prior.bounds[0]):
        assert prior.log_prob(prior.bounds[0] - 0.5) == -np.inf


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: priors.Normal(0, -1), "sd must be a positive number"),
        (lambda: priors.Normal(np.nan, 1), "mean must be a finite number"),
        (lambda: priors.SignedBeta("a", 1), "a must be a positive number"),
        (lambda: priors.Fixed(np.inf), "finite number"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()

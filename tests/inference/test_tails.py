import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jaxsv.inference.forecasting.tails import NormalMixture, invert


@jax.jit
def quantile(mixture, chance):
    return invert(mixture.cdf, chance, *mixture.moments())


@pytest.mark.parametrize("seed", range(8))
def test_quantiles_and_shortfalls_of_wild_mixtures(seed):
    rng = np.random.default_rng(seed)
    mixture = NormalMixture(
        3 * rng.normal(size=5), np.exp(2 * rng.normal(size=5)), rng.dirichlet([0.3] * 5)
    )

    def cdf(value):
        return stats.norm.cdf(value, mixture.mean, mixture.sd) @ mixture.weight

    for chance in (1e-6, 0.01, 0.4):
        found = float(quantile(mixture, chance))
        assert_allclose(cdf(found), chance, rtol=1e-6)
        depths = np.append(0, np.geomspace(1e-7, 1e4, 20_000))
        area = integrate.trapezoid(cdf(found - depths[:, None]), depths)
        assert_allclose(mixture.average(mixture.shortfall(found)), area, rtol=1e-4)


def test_components_with_no_spread_are_a_sample():
    values = np.random.default_rng(0).normal(size=1001)
    sample = NormalMixture(values, 0 * values, np.full(1001, 1 / 1001))
    assert_allclose(quantile(sample, 0.01), np.sort(values)[10], atol=1e-8)
    assert_allclose(sample.average(sample.shortfall(-1.0)), np.maximum(-1 - values, 0).mean())

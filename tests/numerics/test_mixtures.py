import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from jaxsv.numerics import mixtures

GRID, STEP = np.linspace(-40, 8, 20_000, retstep=True)


def exact_density(beta):
    root = np.exp(GRID / 2)
    return (stats.norm.pdf(root - beta) + stats.norm.pdf(root + beta)) * root / 2


@pytest.mark.parametrize(("components", "gap"), [(7, 0.011), (10, 0.0005)])
def test_central_mixtures_have_the_moments_and_the_shape_of_log_chi_square(components, gap):
    mixture = mixtures.log_chi_square(components)
    density, mean = np.exp(mixture.log_prob(GRID)), special.digamma(0.5) + np.log(2)
    moments = [STEP * density @ (GRID - mean) ** power for power in range(3)]
    assert_allclose(moments, [1, 0, np.pi**2 / 2], atol=2e-3)
    assert np.abs(density - exact_density(0)).max() < gap


def test_leverage_terms_are_each_components_least_squares_line():
    mixture = mixtures.log_chi_square()
    nodes, weights = special.roots_hermitenorm(40)
    for variance, a, b in zip(mixture.variances, mixture.a, mixture.b, strict=True):
        deviation = np.sqrt(variance) * nodes
        assert_allclose(np.polyfit(deviation, np.exp(deviation / 2), 1, w=weights**0.5), [b, a])


@pytest.mark.parametrize("beta", [0.0, 0.3, -0.5, 0.7])
def test_the_noncentral_mixture_is_the_truncated_series(beta):
    mixture = mixtures.log_noncentral_chi_square(beta)
    density, tilt = np.exp(mixture.log_prob(GRID)), beta**2 * np.exp(GRID)
    series = np.exp(mixtures.log_chi_square().log_prob(GRID)) * (1 + tilt / 2 + tilt**2 / 24)
    assert len(mixture.means) == 30
    assert_allclose(density, series / (STEP * series.sum()), atol=1e-8)
    assert np.abs(density - exact_density(beta)).max() < 0.003


def test_choose_inverts_the_distribution_function():
    uniform = (np.arange(1000) + 0.5) / 1000
    shares = np.tile([[2.0], [0.0], [5.0], [3.0]], 1000)
    assert np.bincount(mixtures.choose(shares, uniform)).tolist() == [200, 0, 500, 300]

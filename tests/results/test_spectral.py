import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import jaxsv


def autoregression(phi, shape):
    noise = np.random.default_rng(0).normal(size=(*shape[:-1], shape[-1] + 200))
    return signal.lfilter([1], [1, -phi], noise)[..., 200:]


@pytest.mark.parametrize("phi", [0.0, 0.5, 0.95])
def test_inefficiency_of_an_autoregression(phi):
    factors = jaxsv.inefficiency_factor(autoregression(phi, (20, 100_000)))
    assert abs(factors.mean() - (1 + phi) / (1 - phi)) < 4 * stats.sem(factors)


def test_a_given_bandwidth_is_the_parzen_sum():
    chain = autoregression(0.7, (300,))
    chain -= chain.mean()
    window = signal.windows.parzen(2001)[1000::100]  # at 0, 0.1, …, 1 of its half width
    correlations = np.correlate(chain, chain, "full")[299:310] / (chain @ chain)
    assert_allclose(jaxsv.inefficiency_factor(chain, 10), 2 * window @ correlations - 1, rtol=1e-3)


def test_gewekes_p_values_are_uniform_until_a_chain_drifts():
    chains = autoregression(0.5, (400, 20_000))
    assert stats.kstest(jaxsv.geweke_test(chains).p_value, "uniform").pvalue > 1e-3
    assert jaxsv.geweke_test(chains[0] + np.linspace(1, 0, 20_000)).p_value < 1e-6

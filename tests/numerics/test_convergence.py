import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

from jaxsv.numerics import convergence


@pytest.mark.parametrize("seed", range(40))
def test_the_figures_are_those_of_arviz(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 5), rng.choice([8, 9, 15, 100, 1001])
    chains = signal.lfilter([1], [1, -rng.choice([-0.7, 0, 0.9, 0.999])], rng.normal(size=shape))
    chains = chains.round(rng.choice([0, 8])) + rng.choice([0, 2]) * rng.normal(size=(shape[0], 1))
    assert convergence.bulk_size(chains) == pytest.approx(array_stats.ess(chains))
    assert convergence.rank_r_hat(chains) == pytest.approx(array_stats.rhat(chains))
    assert convergence.error_of_mean(chains) == pytest.approx(
        array_stats.mcse(chains, method="mean")
    )

import itertools

import jax
import numpy as np
from numpy.testing import assert_allclose

from jaxsv.samplers.moves import metropolis


def test_delayed_rejection_is_reversible_on_a_finite_space():
    target, proposal = np.array([0.5, 0.3, 0.2, 0.0]), np.array([0.1, 0.2, 0.3, 0.4])
    with np.errstate(divide="ignore"):
        weights = np.log(target / proposal)
    flow, delayed = np.zeros((4, 4)), jax.jit(metropolis.delayed)
    for start, tries in itertools.product(range(3), itertools.product(range(4), repeat=3)):
        ratios = weights[list(tries)] - weights[start]
        best = -np.inf
        waiting = 1.0
        for candidate, ratio in zip(tries, ratios, strict=True):
            chance = min(1, np.exp(delayed(ratio, best))) if waiting else 0
            flow[start, candidate] += (
                target[start] * proposal[list(tries)].prod() * waiting * chance
            )
            best, waiting = max(best, ratio), waiting * (1 - chance)
        assert_allclose(metropolis.first_accepted(ratios, np.zeros(3))[1], 1 - waiting, atol=1e-12)
    assert_allclose(flow, flow.T, atol=1e-14)
    assert flow[0, 1] > 1.5 * target[1] * proposal[0]  # more than one stage gives

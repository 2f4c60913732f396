import jax
import numpy as np
from numpy.testing import assert_allclose

from jaxsv.samplers.moves import preconditioner


def test_it_whitens_a_normal_target_better_than_the_draws_covariance():
    rng, size, count = np.random.default_rng(0), 20, 400
    root = np.exp(rng.normal(size=(size, 1))) * (np.eye(size) + 0.3 * rng.normal(size=size))
    draws = rng.normal(size=(count, size)) @ root.T
    precision = np.linalg.inv(root @ root.T)

    def learn(old, given):
        return preconditioner.adapt(old, given[0], -precision @ given[0], given[1]), None

    first = preconditioner.Preconditioner(np.zeros(size), np.eye(size), np.eye(size))
    found = jax.lax.scan(learn, first, (draws, 2 / (np.arange(count) + 10)))[0]
    assert_allclose(found.root @ found.inverse_root, np.eye(size), atol=1e-9)
    by_draws = np.linalg.cholesky(np.cov(draws.T))
    ours, theirs = (np.linalg.cond(np.linalg.solve(a, root)) for a in (found.root, by_draws))
    assert ours < theirs

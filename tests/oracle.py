"""Posterior answers that owe nothing to a sampler, and comparisons within Monte Carlo error."""

import jax
import numpy as np
from arviz_stats.base import array_stats
from scipy import special, stats

import jaxsv


def mean_and_error(chains):
    chains = np.atleast_2d(np.asarray(chains, float))
    return chains.mean(), float(array_stats.mcse(chains, method="mean"))


def assert_moments(draws, exact):
    """Means within four combined errors, and sds within 10%."""
    for name, (mean, sd, error) in exact.items():
        ours, our_error = mean_and_error(draws[name])
        assert abs(ours - mean) < 4 * np.hypot(error, our_error), (name, ours, mean)
        assert sd is None or abs(np.std(draws[name]) / sd - 1) < 0.1, (name, np.std(draws[name]))


def assert_matches_grid_posterior(model, y, draws, samples=2500):
    """Compare quantiles with importance sampling on the grid likelihood.

    The draws only place the proposal, a wide t, so an error in them shows in the weights.
    """
    space = model.space()
    flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in draws.items()}
    ours = np.asarray(jax.vmap(lambda params: space.unconstrain(params, float))(flat))
    core = np.clip(ours, *np.quantile(ours, [0.005, 0.995], axis=0))
    proposal = stats.multivariate_t(core.mean(0), 1.2 * np.cov(core.T), df=4, seed=0)
    points = proposal.rvs(samples).reshape(samples, -1)

    def log_posterior(point):
        params, log_jacobian = space.constrain(point)
        return jaxsv.log_likelihood(model, params, y) + space.log_prior(params) + log_jacobian

    log_weights = np.asarray(jax.lax.map(log_posterior, points)) - proposal.logpdf(points)
    assert np.isnan(log_weights).mean() < 0.01  # the grid declines absurd corners
    weights = special.softmax(np.nan_to_num(log_weights, nan=-np.inf))
    assert 1 / np.sum(weights**2) > 200
    for column in range(space.size):
        for cut in np.quantile(ours[:, column], [0.1, 0.5, 0.9]):
            below = points[:, column] < cut
            exact = weights @ below
            error = np.sqrt(np.sum(weights**2 * (below - exact) ** 2))
            chains = (ours[:, column] < cut).reshape(len(next(iter(draws.values()))), -1)
            share, our_error = mean_and_error(chains)
            assert abs(share - exact) < 4 * np.hypot(error, our_error), (column, share, exact)

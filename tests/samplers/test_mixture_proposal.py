"""On a funnel, whose draws and moments are known."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxsv.samplers.moves import metropolis, mixture_proposal, student_proposal

CHAINS = 40_000


def log_density(x):
    return -(x[0] ** 2 + jnp.sum(x[1:] ** 2) * jnp.exp(-1.4 * x[0])) / 2 - 2.1 * x[0]


@jax.jit
def moved(proposal, points):
    def move(point, noise):
        new, correction = proposal.propose(point, noise[2:])
        ratio = log_density(new) - log_density(point) + correction
        return metropolis.decide(ratio, noise[:2], new, point)

    noise = jax.random.normal(jax.random.key(1), (CHAINS, 8, proposal.noise_size + 2))
    return jax.vmap(lambda point, rows: jax.lax.scan(move, point, rows))(points, noise)


def test_it_keeps_the_target_and_is_accepted_more_often_than_one_t():
    normals, start = np.random.default_rng(0).normal(size=(CHAINS, 4)), (jnp.zeros(4), jnp.eye(4))
    points = np.column_stack([normals[:, 0], normals[:, 1:] * np.exp(0.7 * normals[:, :1])])
    fitted = jax.jit(mixture_proposal.fitted, static_argnums=1)(
        jax.random.key(0), lambda _, own: jax.vmap(log_density)(own), *start
    )
    for proposal in (fitted._replace(stride=0.5 * fitted.stride), fitted):
        ends, rates = map(np.asarray, moved(proposal, points))
        for column in (ends[:, 0], *(ends[:, 1:].T * np.exp(-0.7 * ends[:, 0]))):
            assert stats.kstest(column, "norm").pvalue > 0.001
    assert rates.mean() > 1.2 * moved(student_proposal.from_moments(*start), points)[1].mean()

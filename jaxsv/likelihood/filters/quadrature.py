"""A filter for a scalar state by quadrature (Kitagawa, 1987), on a grid that moves with the state.

The grid reaches far into both tails of each day's prediction. So it holds the states that explain a
crash, where no particle or posterior draw would be.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.likelihood.filters.base import Filter, Posterior, Update
from jaxsv.likelihood.particle_step import Particles, ParticleStep
from jaxsv.models.abilities.realized import without_realized
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.parameters.space import Params
from jaxsv.numerics import resampling
from jaxsv.numerics.pytrees import Scalar, following, take

Nodes = Float[Array, " nodes"]

NODES = 80
REACH = 11  # of the grid, in the prediction's standard deviations
MARGIN = 5  # the same, beyond a state that is known to be likely
EDGE = 0.09  # the share of the grid at either end in which the filter counts as lost
COARSEST = 1.7  # spacing, in a transition's standard deviations, at which the rule is still good
FARTHEST = 6  # standard deviations, beyond which a node's move has no say in the next grid
SCALE_NODES = 9  # of the Gauss–Hermite rule for λ_t, where the state depends on it


class Grid(NamedTuple):
    nodes: Nodes  # evenly spaced
    mass: Nodes


@dataclass(frozen=True)
class QuadratureFilter(Filter[Grid]):
    """A draw's filter starts from that draw's own state some weeks back.

    That is exact for the posterior, and leaves time for the grid's tails to fill.
    """

    history = 64

    @classmethod
    def for_draws(cls, model: Model, draws: int, days: int) -> Self:
        return cls(min(draws, 48), NODES)

    @classmethod
    def for_point(cls, model: Model, particles: int) -> Self:
        return cls(1, 2 * NODES)

    def first(
        self, key: PRNGKeyArray, model: Model, params: Params, likely: Scalar | float = np.nan
    ) -> Grid:
        law = model.initial(params)
        mass = jnp.ones(1, law.mean.dtype)
        return self._lay_out(mass, law.mean * mass, mass / law.inverse_sd**2, 0.0, likely)

    def start(
        self, key: PRNGKeyArray, model: Model, posterior: Posterior, recent: Data
    ) -> tuple[Params, Grid]:
        def one(params: Params, path: Float[Array, " days"]) -> Grid:
            def advance(grid: Grid, given: tuple[Data, Scalar]) -> tuple[Grid, None]:
                return self.update(key, model, params, grid, *given)[0], None

            anchor = Grid(jnp.full(self.size, path[0]), jnp.full(self.size, 1, path.dtype))
            return lax.scan(advance, anchor, (recent, following(path)))[0]

        draws = take(posterior.draws, self.chosen(len(posterior.last_state)))
        return draws, jax.vmap(one)(draws, posterior.recent)

    def update(
        self,
        key: PRNGKeyArray,
        model: Model,
        params: Params,
        prediction: Grid,
        day: Data,
        likely: Scalar | float = np.nan,
    ) -> tuple[Grid, Update]:
        """The next grid covers `likely` too: a state that later days are known to favour."""
        step, nodes = ParticleStep(model, params), prediction.nodes
        weights, log_score, particles = weigh(step, prediction, day)
        if day.measured is not None:
            log_score = weigh(step, prediction, without_realized(day))[1]
        mass, place = weights.sum(0), jnp.linspace(0, 1, self.size, dtype=nodes.dtype)
        moments = _moments_of_move(step, particles, day, weights)
        return self._lay_out(mass, *moments, nodes[1] - nodes[0], likely), Update(
            log_score,
            jnp.sum(jnp.where(mass > 0, step.volatility(nodes, day) * mass, 0), axis=-1),
            jnp.abs(mean_of(place, mass) - 0.5) > 0.5 - EDGE,
        )

    def sample(self, key: PRNGKeyArray, prediction: Grid, count: int) -> tuple[Array, Array]:
        """Every node once, and the likely ones again. So the weighted states are the grid."""
        sums, more = jnp.cumsum(prediction.mass**0.7), count - self.size
        spots = (jnp.arange(more, dtype=sums.dtype) + 0.5) / max(more, 1) * sums[-1]
        again = jnp.searchsorted(sums, spots, method="compare_all")
        chosen = jnp.append(jnp.arange(self.size), again)
        repeats = jnp.bincount(chosen, length=self.size).astype(sums.dtype)
        return prediction.nodes[chosen], (prediction.mass / repeats)[chosen]

    def volatilities(
        self, key: PRNGKeyArray, model: Model, params: Params, prediction: Grid, day: Data
    ) -> tuple[Array, Array]:
        step = ParticleStep(model, params)
        return step.volatility(prediction.nodes, day).T, weigh(step, prediction, day)[0].sum(0)

    def plan(
        self,
        mass: Array,
        means: Array,
        variances: Array,
        spacing: Scalar | float,
        reach: float = REACH,
        likely: Scalar | float = np.nan,
    ) -> tuple[Nodes, Array, Array]:
        """A grid for a mixture, and its parts' moments there. `spacing` is that of their means."""
        # A model such as Heston's leaps far from its rare and noisy nodes, so those count less.
        bulk, top = jnp.where(mass > 0, mass / variances, 0), jnp.argmax(mass)
        far = FARTHEST * jnp.sqrt(variances[top] + (spacing * self.size / (2 * reach)) ** 2)
        bulk = jnp.where(jnp.abs(means - means[top]) < far, bulk, 0)
        bulk /= bulk.sum()
        centre, within = mean_of(means, bulk), mean_of(variances, bulk)
        between = mean_of((means - centre) ** 2, bulk)
        sd = jnp.sqrt(within + between)
        lower = jnp.fmin(centre - reach * sd, likely - MARGIN * sd)
        upper = jnp.fmax(centre + reach * sd, likely + MARGIN * sd)
        nodes = jnp.linspace(*lax.stop_gradient((lower, upper)), self.size, dtype=mass.dtype)

        # Normals that are too narrow for the grid are widened, and drawn together so as to keep
        # the mixture's variance (Liu and West, 2001).
        least = (jnp.maximum(spacing, nodes[1] - nodes[0]) / COARSEST) ** 2
        variances = jnp.where(mass > 0, jnp.maximum(variances, least), 1)
        eps = jnp.finfo(mass.dtype).eps
        added = (mean_of(variances, bulk) - within) / (between + eps * within)
        means = centre + jnp.sqrt(
            jnp.maximum(1 - jnp.where(between > eps * within, added, 0), eps)
        ) * (means - centre)
        return nodes, jnp.where(mass > 0, means, 0), variances

    def _lay_out(
        self,
        mass: Array,
        means: Array,
        variances: Array,
        spacing: Scalar | float,
        likely: Scalar | float,
    ) -> Grid:
        """A mixture of normals on a grid of its own."""
        nodes, means, variances = self.plan(mass, means, variances, spacing, REACH, likely)
        precision = 1 / variances
        # Single precision holds a normal out to 13 standard deviations, and is faster.
        logs = -0.5 * precision[:, None] * (nodes - means[:, None]) ** 2
        kernel = jnp.exp(logs.astype(jnp.float32)).astype(mass.dtype)
        density = jnp.sum(kernel * (mass * jnp.sqrt(precision))[:, None], axis=0)
        return Grid(nodes, density / density.sum())


def weigh(
    step: ParticleStep, prediction: Grid, day: Data, scale_nodes: int = SCALE_NODES
) -> tuple[Float[Array, "scales nodes"], Scalar, Particles]:
    """The weights given the day, and its log density."""
    nodes, mass = prediction
    rule = np.polynomial.hermite_e.hermegauss(scale_nodes if step.scales.needed else 1)
    normals, rule_weights = (jnp.asarray(part, nodes.dtype) for part in rule)
    logs = jnp.where(mass > 0, jnp.log(jnp.where(mass > 0, mass, 1)), -jnp.inf)
    before = (logs + jnp.log(rule_weights / rule_weights.sum())[:, None]).ravel()
    h, normals = jnp.tile(nodes, len(normals)), jnp.repeat(normals, len(nodes))[None]
    log_density, particles = step.weigh(h, day, normals)
    log_weights, log_score = resampling.normalise(before + log_density)
    return jnp.exp(log_weights).reshape(-1, len(nodes)), log_score, particles


def _moments_of_move(
    step: ParticleStep, particles: Particles, day: Data, weights: Float[Array, "scales nodes"]
) -> tuple[Nodes, Nodes]:
    """The next state's mean and variance from each node. Over λ_t it is all but normal."""
    means = step.move(particles, day, None)
    sds = step.move(particles, day, jnp.ones_like(means)[None]) - means
    means, sds = means.reshape(weights.shape), sds.reshape(weights.shape)
    shares = weights / weights.sum(0)
    mean = mean_of(means, shares)
    return mean, mean_of(sds**2 + (means - mean) ** 2, shares)


def mean_of(values: Array, weights: Array) -> Array:
    """Along the first axis. A model's equations may fail at nodes that have no weight."""
    return jnp.sum(jnp.where(weights > 0, values * weights, 0), axis=0)

"""An unbiased likelihood from particles that follow a Gaussian approximation to the whole path.

The proposal depends on later observations, so it anticipates an outlier, and a hundred particles do
the work of many thousands in a filter. It is the ψ-auxiliary filter of Vihola, Helske and Franks
(2020), advanced a window of steps at a time.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from jaxsv.likelihood.mode import curvature, find_mode
from jaxsv.models.abilities.path_density import path_gradient, step_terms
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Gaps, Path, State
from jaxsv.models.distributions import LOG_TWO_PI
from jaxsv.models.errors.latent_scales import without_scales
from jaxsv.models.padding import with_days
from jaxsv.models.parameters.space import Params
from jaxsv.models.transitions import Steered, move_of
from jaxsv.numerics import resampling
from jaxsv.numerics.matrices import small
from jaxsv.numerics.over_time import recurrences, tridiagonal
from jaxsv.numerics.pytrees import Scalar, on_device, preceding, take

PARTICLES = 200
LEAST_SIZE = 0.8  # times the root of their number: the effective size of weights that collapsed
WINDOWS = {False: 3, True: 15}  # a whole-path density is quick only on a longer stretch
TOLERANCE = 0.02  # any guide gives an unbiased estimate, so the mode need not be exact
PROBES, SHIFTS, DAMPING = 8, 3, 0.7


@partial(jax.jit, static_argnames="count")
def guided_log_likelihood(
    key: PRNGKeyArray, model: Model, params: Params, data: Data, count: int
) -> tuple[Scalar, Scalar]:
    """The estimate; and the same, or NaN if the guide has missed the posterior somewhere."""
    model, window = without_scales(model), WINDOWS[model.has_path_forms]
    key, guide_key = jax.random.split(key)
    windows, gaps = math.ceil(len(data.y) / window), data.gaps
    spare = windows * window + 1 - len(data.y)
    data = on_device(with_days(data, len(data.y) + spare))
    if gaps is not None and gaps.most is not None:
        data = data._replace(gaps=Gaps(gaps.most + spare))
    # The states after the last observation integrate to one, so their weights would be mere noise.
    end = jnp.max(jnp.where(data.informative(), jnp.arange(len(data.y)) + 1, 0))
    mode, gain, root = _guide(guide_key, *lax.stop_gradient((model, params, data)))
    data = data if gaps is None else data._replace(gaps=Gaps(None))
    log_root = jax.vmap(small.log_det_triangular)(root) + mode[0].size * LOG_TWO_PI / 2

    def look_ahead(t: Array, h: State) -> Scalar:
        """The guide's log p(y_t, y_{t+1}, … | h_t), up to a constant."""
        white = small.dot(h - mode[t], small.invert_lower(root[t]))
        fixed, given, day = lax.stop_gradient((model, params, take(data, t - 1)))
        prior = move_of(fixed, given, mode[t - 1], day)
        prior = prior.near if isinstance(prior, Steered) else prior
        # The guide knows only the quadratic part of a transition that is not quite normal.
        score = jax.grad(prior.log_prob)
        slope, bend = jax.jvp(score, (mode[t],), (h - mode[t],))
        known = small.dot(slope + bend / 2, h - mode[t])
        return jnp.where(t < end, -small.dot(white, white) / 2 - known, 0)

    def extend(begin: Array, h: State, z: Path) -> tuple[State, Scalar]:
        steps = begin + 1 + jnp.arange(window)
        shocks = jax.vmap(small.dot)(z, root[steps])
        slopes = -jax.vmap(jnp.transpose)(gain[steps])
        deviations = recurrences.affine(slopes, shocks, h - mode[begin])
        path = jnp.concatenate([h[None], mode[steps] + deviations])
        terms = step_terms(model, params, take(data, jnp.append(begin, steps)), path)
        gains = terms[:-1] + log_root[steps] + jnp.sum(z.reshape(window, -1) ** 2, 1) / 2
        return path[-1], jnp.sum(jnp.where(steps <= end, gains, 0))

    @jax.checkpoint
    def advance(carry: tuple[Array, Array], begin: Array) -> tuple[tuple, tuple]:
        h, log_weights = carry
        keys = jax.random.split(jax.random.fold_in(key, begin + 1))
        shape = (window, *model.state_shape, (count + 1) // 2)
        z = resampling.mirrored(jax.random.normal(keys[0], shape, mode.dtype), count)
        h, gains = jax.vmap(extend, (None, 0, -1))(begin, h, z)
        ahead = jax.vmap(look_ahead, (None, 0))(begin + window, h)
        log_weights, total = resampling.normalise(log_weights + gains + ahead)
        uniform = jax.random.uniform(keys[1], dtype=mode.dtype)
        size = resampling.effective_size(jnp.exp(log_weights))
        (h, ahead), log_weights = resampling.resample(uniform, (h, ahead), log_weights, axis=0)
        return (h, log_weights - ahead), (total, size)

    z = jax.random.normal(jax.random.fold_in(key, 0), (count, *model.state_shape), mode.dtype)
    h = mode[0] + jax.vmap(small.dot, (0, None))(z, root[0])
    first = (
        jax.vmap(model.initial(params).log_prob)(h) + jax.vmap(small.dot)(z, z) / 2 + log_root[0]
    )
    terms, sizes = lax.scan(advance, (h, first - math.log(count)), window * jnp.arange(windows))[1]
    total, least = jnp.sum(terms), LEAST_SIZE * count**0.5
    return total, resampling.unless_collapsed(total, jnp.min(sizes), least, count)


def _guide(
    key: PRNGKeyArray, model: Model, params: Params, data: Data
) -> tuple[Path, Array, Array]:
    """The centre, and the factor in reversed time: δ_t = root_t'z_t − gain_t'δ_{t−1}.

    The mode can lie far from the mean, so the centre moves to where the expected gradient is zero.
    """
    mode = find_mode(model, params, data, "scoring", TOLERANCE).position
    z = jax.random.normal(key, (PROBES, *mode.shape), mode.dtype)

    def shift(centre: Path, _: None) -> tuple[Path, tuple[Array, Array]]:
        blocks = curvature(model, params, data, centre, "newton")
        cholesky = tridiagonal.factor(*blocks)

        def slope(noise: Path) -> Path:
            return path_gradient(
                model, params, data, centre + tridiagonal.solve_upper(cholesky, noise)
            ).total()

        step = tridiagonal.solve(cholesky, lax.map(slope, jnp.concatenate([z, -z])).mean(0))
        return centre + jnp.clip(jnp.nan_to_num(DAMPING * step), -0.5, 0.5), blocks

    mode, blocks = lax.scan(shift, mode, length=SHIFTS)
    diagonal, below = take(blocks, -1)
    above = preceding(below if below.ndim == 1 else below.mT, jnp.zeros_like(below[0]))
    gain, root = tridiagonal.factor(diagonal[::-1], above[::-1])
    return mode, gain[::-1], root[::-1]

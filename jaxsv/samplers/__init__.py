"""The samplers. Each comes in two forms.

`Mixture(...)` holds settings, for `sampler=` in `fit` and `sample`. `mixture(model, y, ...)` binds
the same settings to a posterior, and is a BlackJAX `SamplingAlgorithm`:

    state = algorithm.init(position, rng_key)    # both optional
    state, info = algorithm.step(rng_key, state)

The functions are `whitened`, `mixture`, `asis`, `centered`, `noncentered`, `block`, `single_move`
and `nuts`. Each takes `(model, y, *, x=None, w=None, realized=None, **settings)`.
A position is a dict of the parameters, with the path as "h" and any λ_t as "scale".
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from jaxtyping import ArrayLike

from jaxsv.models import arguments
from jaxsv.models.arguments import Covariates
from jaxsv.models.base import Model
from jaxsv.numerics.sharding import shardable
from jaxsv.samplers.base import Sampler, as_algorithm
from jaxsv.samplers.choice import choose_sampler
from jaxsv.samplers.mixtures.interweaving_kernel import ASIS, Centered, Noncentered
from jaxsv.samplers.mixtures.mixture_kernel import Mixture
from jaxsv.samplers.no_u_turn import NUTS
from jaxsv.samplers.sweeps.block_kernel import Block
from jaxsv.samplers.sweeps.single_move_kernel import SingleMove
from jaxsv.samplers.whitening import gibbs_step
from jaxsv.samplers.whitening.sampler import Whitened

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

Given = ArrayLike | None

__all__ = [
    "ASIS",
    "NUTS",
    "Block",
    "Centered",
    "Mixture",
    "Noncentered",
    "SingleMove",
    "Whitened",
    "asis",
    "block",
    "centered",
    "mixture",
    "noncentered",
    "nuts",
    "single_move",
    "whitened",
]


def _function_for(kind: type[Sampler]) -> Callable[..., "SamplingAlgorithm"]:
    def bind(
        model: Model,
        y: ArrayLike,
        *,
        x: Given = None,
        w: Given = None,
        realized: Given = None,
        **settings: Any,
    ) -> "SamplingAlgorithm":
        """Bind the `{kind}` sampler to a posterior, as a BlackJAX kernel.

        Args:
            model: A model that this sampler serves.
            y: The observations. NaN is missing.
            x: Regressors for the mean, with a row for each observation.
            w: Regressors for the log variance, likewise.
            realized: The realized variances, for `SV(realized=True)`.
            **settings: The arguments of `jaxsv.samplers.{kind}`.

        Returns:
            A `SamplingAlgorithm`. Its `init(position, rng_key)` makes a first state, and both
            arguments are optional. Its `step(rng_key, state)` returns the next state and the
            acceptance rates. `state.position` has the parameters, and the path as "h".

        Examples:
            >>> kernel = jaxsv.samplers.{name}(jaxsv.{model}(), y)
            >>> state, info = jax.eval_shape(kernel.step, key, jax.eval_shape(kernel.init))
        """
        sampler = kind(**settings)
        model, data = shardable(arguments.as_data)(model, y, Covariates(x, w, realized))
        return as_algorithm(choose_sampler(sampler, model), model, data)

    words = {"kind": kind.__name__, "name": kind.name, "model": "GARCH" if kind is NUTS else "SV"}
    bind.__doc__ = (bind.__doc__ or "").format(**words)
    bind.__name__ = bind.__qualname__ = kind.name
    return bind


def whitened(
    model: Model,
    y: ArrayLike,
    *,
    x: Given = None,
    w: Given = None,
    realized: Given = None,
    warmup: int = 0,
    **settings: Any,
) -> "SamplingAlgorithm":
    """Bind the default sampler to a posterior, as a BlackJAX kernel or a step of a Gibbs sampler.

    A state serves any series of the same length, so bind the kernel anew to each sweep's residuals.
    For one series every step makes the same moves, so that it suits `jax.vmap`.

    Args:
        model: A model with a latent path, such as `jaxsv.SV()`.
        y: The observations, or another model's residuals. NaN is missing.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, likewise.
        realized: The realized variances, for `SV(realized=True)`.
        warmup: A state tunes itself during its first so many steps, whose draws you must drop.
            After them the kernel is fixed and exact. Give a few hundred whenever y changes: with
            none, the tuning stays that of the data that `init` saw.
        **settings: The arguments of `jaxsv.samplers.Whitened`.

    Returns:
        A `SamplingAlgorithm`. Its `init(position, rng_key)` makes a first state, and both arguments
        are optional. Its `step(rng_key, state)` returns the next state and the acceptance rates.
        `state.position` has the parameters, and the path as "h".

    Examples:
        >>> state = jax.eval_shape(jaxsv.samplers.whitened(jaxsv.SV(), y).init)
        >>> kernel = jaxsv.samplers.whitened(jaxsv.SV(), y - 0.1, warmup=500)
        >>> jax.eval_shape(kernel.step, key, state)[0].position["h"].shape
        (200,)
    """
    step = partial(gibbs_step.step, warmup=arguments.as_count("warmup", warmup, 0))
    model, data = shardable(arguments.as_data)(model, y, Covariates(x, w, realized))
    sampler = choose_sampler(Whitened(**settings), model)
    return as_algorithm(sampler, model, data, (gibbs_step.init, step))


mixture = _function_for(Mixture)
asis = _function_for(ASIS)
centered = _function_for(Centered)
noncentered = _function_for(Noncentered)
block = _function_for(Block)
single_move = _function_for(SingleMove)
nuts = _function_for(NUTS)

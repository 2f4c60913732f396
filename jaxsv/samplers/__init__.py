"""The samplers. Each comes in two forms.

`Mixture(...)` holds settings, for `sampler=` in `fit` and `sample`. `mixture(model, y, ...)` binds
the same settings to a posterior, and is a BlackJAX `SamplingAlgorithm`:

    state = algorithm.init(position, rng_key)    # both optional
    state, info = algorithm.step(rng_key, state)

A position is a dict of the parameters, with the path as "h" and any λ_t as "scale".
"""

from typing import TYPE_CHECKING, Any

from jaxtyping import ArrayLike

from jaxsv.models import arguments
from jaxsv.models.arguments import Beside
from jaxsv.models.base import Model
from jaxsv.samplers.base import Sampler, as_algorithm
from jaxsv.samplers.choice import choose_sampler
from jaxsv.samplers.mixtures.interweaving_kernel import ASIS, Centered, Noncentered
from jaxsv.samplers.mixtures.mixture_kernel import Mixture
from jaxsv.samplers.no_u_turn import NUTS
from jaxsv.samplers.sweeps.block_kernel import Block
from jaxsv.samplers.sweeps.single_move_kernel import SingleMove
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


def whitened(
    model: Model,
    y: ArrayLike,
    *,
    x: Given = None,
    w: Given = None,
    realized: Given = None,
    **settings: Any,
) -> "SamplingAlgorithm":
    """`Whitened(**settings)`, bound to the posterior given `y`."""
    return _bind(Whitened(**settings), model, y, Beside(x, w, realized))


def mixture(
    model: Model,
    y: ArrayLike,
    *,
    x: Given = None,
    w: Given = None,
    realized: Given = None,
    **settings: Any,
) -> "SamplingAlgorithm":
    """`Mixture(**settings)`, bound to the posterior given `y`."""
    return _bind(Mixture(**settings), model, y, Beside(x, w, realized))


def asis(
    model: Model,
    y: ArrayLike,
    *,
    x: Given = None,
    w: Given = None,
    realized: Given = None,
    **settings: Any,
) -> "SamplingAlgorithm":
    """`ASIS(**settings)`, bound to the posterior given `y`."""
    return _bind(ASIS(**settings), model, y, Beside(x, w, realized))


def centered(
    model: Model,
    y: ArrayLike,
    *,
    x: Given = None,
    w: Given = None,
    realized: Given = None,
    **settings: Any,
) -> "SamplingAlgorithm":
    """`Centered(**settings)`, bound to the posterior given `y`."""
    return _bind(Centered(**settings), model, y, Beside(x, w, realized))


def noncentered(
    model: Model,
    y: ArrayLike,
    *,
    x: Given = None,
    w: Given = None,
    realized: Given = None,
    **settings: Any,
) -> "SamplingAlgorithm":
    """`Noncentered(**settings)`, bound to the posterior given `y`."""
    return _bind(Noncentered(**settings), model, y, Beside(x, w, realized))


def block(
    model: Model,
    y: ArrayLike,
    *,
    x: Given = None,
    w: Given = None,
    realized: Given = None,
    **settings: Any,
) -> "SamplingAlgorithm":
    """`Block(**settings)`, bound to the posterior given `y`."""
    return _bind(Block(**settings), model, y, Beside(x, w, realized))


def single_move(
    model: Model,
    y: ArrayLike,
    *,
    x: Given = None,
    w: Given = None,
    realized: Given = None,
    **settings: Any,
) -> "SamplingAlgorithm":
    """`SingleMove(**settings)`, bound to the posterior given `y`."""
    return _bind(SingleMove(**settings), model, y, Beside(x, w, realized))


def nuts(
    model: Model,
    y: ArrayLike,
    *,
    x: Given = None,
    w: Given = None,
    realized: Given = None,
    **settings: Any,
) -> "SamplingAlgorithm":
    """`NUTS(**settings)`, bound to the posterior given `y`."""
    return _bind(NUTS(**settings), model, y, Beside(x, w, realized))


def _bind(sampler: Sampler, model: Model, y: ArrayLike, given: Beside) -> "SamplingAlgorithm":
    model, data = arguments.as_data(model, y, given)
    return as_algorithm(choose_sampler(sampler, model), model, data)

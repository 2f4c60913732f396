"""The samplers. Each comes in two forms.

`Whitened(...)` holds settings, for `sampler=` in `fit` and `sample`. `whitened(model, y, ...)`
binds the same settings to a posterior, and is a BlackJAX `SamplingAlgorithm`.
"""

from typing import TYPE_CHECKING, Any

from jaxtyping import ArrayLike, Float

from jaxsv.models.base import Model
from jaxsv.samplers.base import as_algorithm
from jaxsv.samplers.whitened_kernel import Whitened

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

__all__ = ["Whitened", "whitened"]


def whitened(model: Model, y: Float[ArrayLike, " n"], **settings: Any) -> "SamplingAlgorithm":
    """The whitened sampler, tuned by a Laplace fit to `y`. See `Whitened` for its settings."""
    return as_algorithm(Whitened(**settings), model, y)

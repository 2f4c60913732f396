"""Checks on the arguments of the pure functions. Values are checked only outside a trace."""

import math
import operator
from collections.abc import Mapping, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxsv.models.abilities.recursive import Recursive
from jaxsv.models.abilities.scales import scales_of
from jaxsv.models.base import Data, Model, Path
from jaxsv.models.handling import for_tracing, without_priors
from jaxsv.models.parameters.space import Params, check_names
from jaxsv.numerics.precision import is_traced
from jaxsv.numerics.pytrees import Numbers


def common_dtype(*trees: object) -> np.dtype:
    """The floating type of the arrays among `trees`, or JAX's default if there are none."""
    return jax.dtypes.canonicalize_dtype(jnp.result_type(float, *jax.tree.leaves(trees)))


def check_model(model: Model) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"The model must be an instance such as jaxsv.SV(), not {model!r}.")


def check_latent(model: Model, what: str) -> None:
    if isinstance(model, Recursive):
        raise ValueError(f"{model} has no latent path, and so no {what}. Its likelihood is exact.")


def as_params(model: Model, params: Mapping[str, ArrayLike], dtype: np.dtype) -> Params:
    known = model.parameters()
    check_names(params, known, "params has")
    if absent := [name for name in known if name not in params]:
        raise ValueError(f"params lacks {', '.join(absent)}.")
    for name, parameter in known.items():
        value = params[name]
        if np.shape(value) != parameter.shape:
            raise ValueError(
                f"{name} must have shape {parameter.shape}, not {np.shape(value)}. "
                "For a batch of parameters, use jax.vmap."
            )
        if not is_traced(value) and not parameter.support.contains(value):
            raise ValueError(f"{name} must lie in {parameter.support}, but is {value}.")
    if not is_traced(params):
        model.check_params(params)
    return {name: jnp.asarray(params[name], dtype) for name in known}


def as_regressors(
    model: Model, x: ArrayLike | None, length: int, dtype: np.dtype
) -> tuple[Model, Float[Numbers, "n k"]]:
    """The model for these regressors, and the regressors as a matrix."""
    x = np.zeros((length, 0)) if x is None else x if isinstance(x, jax.Array) else np.asarray(x)
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or len(x) != length:
        raise ValueError(f"x must have a row for each of {length} steps, but has shape {x.shape}.")
    return model.with_regressors(x.shape[1]), x.astype(dtype)


def as_data(model: Model, y: ArrayLike, x: ArrayLike | None) -> tuple[Model, Data]:
    """The model as a program's argument, and its data."""
    model, data = sized(model, y, x)
    return for_tracing(model, data.y.dtype), data


def sized(model: Model, y: ArrayLike, x: ArrayLike | None, *others: object) -> tuple[Model, Data]:
    """The model for these data, and the data in the floating type that y shares with `others`."""
    check_model(model)
    model, y = model.for_series(y if isinstance(y, jax.Array) else np.asarray(y))
    dtype = common_dtype(y, *others)
    model, x = as_regressors(model, x, len(y), dtype)
    return model, model.prepare(y.astype(dtype), x)


def as_problem(
    model: Model,
    params: Mapping[str, ArrayLike],
    y: ArrayLike,
    x: ArrayLike | None,
    *others: object,
) -> tuple[Model, Params, Data]:
    model, data = sized(model, y, x, params, *others)
    return without_priors(model), as_params(model, params, data.y.dtype), data


def as_scale(model: Model, data: Data, scale: ArrayLike | None) -> Float[Array, " n"]:
    if not scales_of(model):
        raise ValueError(f"{model} has normal errors, and so no scale.")
    if (found := () if scale is None else np.shape(scale)) != (shape := data.observed.shape):
        raise ValueError(f"scale must have shape {shape} to match y, not {found}.")
    return jnp.asarray(scale, data.y.dtype)


def check_path(model: Model, data: Data, h: Path) -> None:
    expected = data.y.shape[:1] + model.state_shape
    if h.shape != expected:
        raise ValueError(f"h must have shape {expected} to match y, not {h.shape}.")


def as_count(name: str, value: object, minimum: int, maximum: float = math.inf) -> int:
    try:
        count = operator.index(cast(int, value))
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}.") from None
    if count < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {count}.")
    if count > maximum:
        raise ValueError(f"{name} must be at most {maximum}, not {count}.")
    return count


def as_seed(seed: object) -> int:
    return as_count("seed", seed, 0, 2**63 - 1)


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")

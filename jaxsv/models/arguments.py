"""Checks on the arguments of the pure functions. Values are checked only outside a trace."""

import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.handling import for_tracing, without_priors
from jaxsv.models.parameters.space import Params, check_names
from jaxsv.models.transitions import is_steered
from jaxsv.numerics.precision import is_traced, library_of
from jaxsv.numerics.pytrees import Numbers, take
from jaxsv.runtime.memory import check_memory

MAX_ITERATIONS = 2**31 - 1


def common_dtype(*trees: object) -> np.dtype:
    """The floating type of the arrays among `trees`, or JAX's default if there are none."""
    return jax.dtypes.canonicalize_dtype(jnp.result_type(float, *jax.tree.leaves(trees)))


class NothingToFit:
    """A rule that forecasts, and so may stand where a model does, but has no parameters."""


def check_model(model: Model) -> None:
    if isinstance(model, NothingToFit):
        raise TypeError(f"{model} has nothing to estimate. It is a baseline for jaxsv.backtest.")
    if not isinstance(model, Model):
        raise TypeError(f"The model must be an instance such as jaxsv.SV(), not {model!r}.")


def check_latent(model: Model, what: str) -> None:
    if not model.has_latent_path:
        raise ValueError(f"{model} has no latent path, and so no {what}. Its likelihood is exact.")


def check_likelihood(model: Model, what: str) -> None:
    if reason := model.no_likelihood:
        raise ValueError(f"{type(model).__name__} has no {what}: {reason}.")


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


class Covariates(NamedTuple):
    """The regressors and the realized variance, each with a row for each step."""

    x: Any = None
    w: Any = None
    realized: Any = None


NO_COVARIATES = Covariates()


def as_table(
    model: Model, given: Covariates, length: int, dtype: np.dtype
) -> tuple[Model, Float[Numbers, "n k"]]:
    """The model for these columns, and the columns side by side, as `prepare` takes them."""
    x, w, realized = (_as_columns(*part, length) for part in given._asdict().items())
    model = model.with_w(w.shape[1]).with_regressors(x.shape[1])
    check_realized_given(model, given.realized is not None)
    if given.realized is not None and realized.shape[1] != 1:
        raise ValueError(f"realized must be one series, but has {realized.shape[1]} columns.")
    if not is_traced(realized) and np.any(np.asarray(realized) <= 0):
        raise ValueError("realized must be a positive variance, or NaN where it is missing.")
    if model.w_moves_state and not is_traced(w) and not np.isfinite(np.asarray(w)).all():
        raise ValueError(f"w moves the state of {model}, so it must be known on every day.")
    parts = [x, *(part for part in (w, realized) if part.shape[1])]
    return model, library_of(parts).concatenate([part.astype(dtype) for part in parts], axis=1)


def check_realized_given(model: Model, given: bool) -> None:
    if model.has_realized and not given:
        raise ValueError(f"{model} needs realized=, a realized variance for each day.")
    if given and not model.has_realized:
        raise ValueError(f"{model} takes no realized variance. That needs its option realized=.")


def _as_columns(name: str, values: ArrayLike | None, length: int) -> Float[Numbers, "n k"]:
    if values is None:
        return np.zeros((length, 0))
    table = values if isinstance(values, jax.Array) else np.asarray(values)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or len(table) != length:
        raise ValueError(
            f"{name} must have a row for each of {length} steps, but has shape {table.shape}."
        )
    return table


def as_data(model: Model, y: ArrayLike, given: Covariates = NO_COVARIATES) -> tuple[Model, Data]:
    """The model as a program's argument, and its data."""
    model, data = sized(model, y, given)
    return for_tracing(model, data.y.dtype), data


def sized(model: Model, y: ArrayLike, given: Covariates, *others: object) -> tuple[Model, Data]:
    """The model for these data, and the data in the floating type that y shares with `others`."""
    check_model(model)
    model, y = model.for_series(y if isinstance(y, jax.Array) else np.asarray(y))
    dtype = common_dtype(y, *others)
    model, table = as_table(model, given, len(y), dtype)
    model.check_data(data := model.prepare(y.astype(dtype), table))
    is_steered(model)  # which refuses a law that cannot serve
    return model, data


def as_problem(
    model: Model,
    params: Mapping[str, ArrayLike],
    y: ArrayLike,
    given: Covariates,
    *others: object,
) -> tuple[Model, Params, Data]:
    model, data = sized(model, y, given, params, *others)
    return without_priors(model), as_params(model, params, data.y.dtype), data


def continued(
    model: Model, data: Data, y: ArrayLike, given: Covariates, recent: Array | None
) -> tuple[Data, Float[Array, " lags"]]:
    """The data after any `recent` observations, which are their first lags; and their own last."""
    if not model.lags:
        return data, jnp.zeros(0, data.y.dtype)
    raw = jnp.asarray(y if isinstance(y, jax.Array) else np.asarray(y), data.y.dtype)
    table = jnp.pad(
        as_table(model, given, len(raw), raw.dtype)[1], ((model.lags, 0), (0, 0)), "edge"
    )
    raw = jnp.append(jnp.full(model.lags, jnp.nan, raw.dtype) if recent is None else recent, raw)
    return take(model.prepare(raw, table), slice(model.lags, None)), raw[-model.lags :]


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


def as_samples(name: str, value: object, minimum: int, each: int) -> int:
    """A count of particles or the like, each of which takes so many values of memory."""
    count = as_count(name, value, minimum)
    check_memory(count * each, f"{name}={count:,}", name)
    return count


def check_iterations(warmup: int, draws: int, thin: int) -> None:
    """A chain counts its iterations in 32 bits."""
    if (total := warmup + draws * thin) > MAX_ITERATIONS:
        raise ValueError(
            f"warmup + draws × thin is {total:,}, and a chain can run for at most "
            f"{MAX_ITERATIONS:,} iterations. Ask for a smaller thin, warmup or draws."
        )


def as_seed(seed: object) -> int:
    return as_count("seed", seed, 0, 2**63 - 1)


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")

"""What jaxsv does with any model: scaling its priors, copying it, and passing it to a program."""

import copy
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.models.base import Model
from jaxsv.models.behaviour import behaviour_of
from jaxsv.models.data import Data
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.sizes import Sizes, TracedSizes, measure
from jaxsv.models.pytree import altered, keyed
from jaxsv.numerics.precision import is_traced
from jaxsv.priors.table import Priors, PriorTable, is_own
from jaxsv.priors.traced import TracedPriors
from jaxsv.runtime.fingerprints import fingerprint, is_ours

Kind = TypeVar("Kind", bound=Model)


def in_units_of(model: Kind, data: Data) -> Kind:
    """The model with its default priors scaled to these data; itself, if none would change."""
    traced = is_traced(data)
    none = np.zeros((len(data.y), 0), data.y.dtype)
    given = (
        data.y,
        data.observed if data.seen is None else data.seen,
        data.x,
        none if data.w is None else data.w,
    )
    y, seen, x, w = (part if traced else np.asarray(part, float) for part in given)
    sizes = measure(y.reshape(len(y), -1), seen.reshape(len(y), -1), x[:, model.lags :], w)
    if traced:
        return with_sizes(model, sizes)
    plain = with_sizes(model, None)
    scaled = with_sizes(model, Sizes(*(tuple(part.tolist()) for part in sizes)))
    same = fingerprint(scaled.space().priors) == fingerprint(plain.space().priors)
    return plain if same else scaled


def with_sizes(model: Kind, sizes: Sizes | TracedSizes | None) -> Kind:
    return altered(model, _data_sizes=sizes)


def with_priors(model: Kind, priors: Priors) -> Kind:
    return altered(model, priors=PriorTable(priors))


def for_tracing(model: Kind, dtype: np.dtype) -> Kind:
    """The model as a program's argument. Its priors' numbers are leaves, and the rest is read once.

    Defaults are spelt out, so that giving one of them other numbers compiles nothing either.
    """
    model = detached(model)
    priors = {k: v for k, v in model.space().priors.items() if k in model.priors or is_own(v)}
    traced = altered(model, priors=TracedPriors.of(priors, dtype), _data_sizes=None)
    return keyed(traced, lambda _: behaviour_of(model))


def without_priors(model: Kind) -> Kind:
    """The model as an argument, for a program that is given every parameter."""
    bare = detached(altered(model, priors=PriorTable(), _data_sizes=None))
    return keyed(bare, lambda own: "" if is_ours(own) else behaviour_of(own))


def is_all_ours(model: Model) -> bool:
    """Whether none of its code or priors is a user's."""
    return is_ours(model) and all(map(is_own, model.priors.values()))


def detached(model: Kind) -> Kind:
    """A copy that later changes to a user's own objects cannot reach."""
    if is_all_ours(model):
        return model
    try:
        with jax.ensure_compile_time_eval():  # or under `jit` an array's copy would be traced
            return copy.deepcopy(model)
    except (TypeError, copy.Error):  # as for a module or an open file among its attributes
        return copy.copy(model)


def coordinate_units(model: Model, data: Data) -> Float[Array, " d"]:
    """`units` for each free coordinate, and one where there is none."""
    space, units = model.space(), jnp.ones(model.space().size, data.y.dtype)
    for name, unit in model.units(data).items():
        if name in space.slices and space.parameters[name].support == Interval():
            units = units.at[space.slices[name]].set(jnp.where(jnp.isfinite(unit), unit, 1))
    return units

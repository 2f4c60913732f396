"""A digest of what a user's model computes just now.

A user's code can read a setting, a module or the environment, which its bytecode does not show. So
its equations are traced on a day's worth of shapes, and compiled programs go by that trace too.
"""

import contextlib
import re
import uuid
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array

from jaxsv.models.abilities.moving_volatility import volatility_on
from jaxsv.models.abilities.realized import with_realized
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.models.pytree import keyed
from jaxsv.numerics.pytrees import take
from jaxsv.priors.table import is_own
from jaxsv.runtime.fingerprints import fingerprint, is_ours

MOST_REGRESSORS = 40  # that are tried, for a model that does not say how many it takes


def behaviour_of(model: Model) -> str:
    """Empty for a model with no user's code. One that cannot be traced is never taken as known."""
    space = model.space()
    foreign_priors = not all(map(is_own, space.priors.values()))
    if is_ours(model) and not foreign_priors:
        return ""
    params = {name: _shape(own.shape) for name, own in space.parameters.items()}
    found: list[object] = [[own.support for own in model.parameters().values()], model.level]
    for name, prior in space.priors.items():
        if not is_own(prior):
            with contextlib.suppress(Exception):  # as for one that a saved fit does not hold
                names = (name,) if isinstance(name, str) else name
                size = sum(params[own].size for own in names)
                value = params[name] if isinstance(name, str) else _shape((size,))
                found.append(_traced(prior.log_prob, value))  # type: ignore[union-attr]
    if is_ours(model):
        return fingerprint(found)
    said, fixed = model.regression_size - model.lags, keyed(model, lambda _: uuid.uuid4().hex)
    for count in dict.fromkeys([max(said - 1, 0), max(said, 0), *range(MOST_REGRESSORS)]):
        with contextlib.suppress(Exception):  # the program itself will report a real fault
            x = _shape((model.lags + 2, count + model.w_columns + model.has_realized))
            y = _shape((model.lags + 2, *model.observation_shape))
            return fingerprint([found, _traced(_equations, fixed, params, y, x)])
    return uuid.uuid4().hex


def _equations(model: Model, params: Params, y: Array, x: Array) -> None:
    """All that the algorithms ask of a model. A trace keeps even what nothing uses."""
    data, key = model.prepare(y, x), jax.random.key(0)
    day, h = take(data, 0), model.initial(params).sample(key)
    days = [day] * (not (scales := scales_of(model)).needed)
    if scales:
        days.append(day._replace(noise=y.ravel()[0]))
        mixing = scales.mixing(params)
        _ = mixing.log_prob(y), mixing.log_scale(y)
    for own in days:
        _one_day(key, model, params, h, own)
    for optional in (
        lambda: volatility_on(model, params, h[None], day.w),  # it may be written for NumPy
        lambda: (model.guess(data), model.units(data)),
        lambda: model.derived_quantities(params, h),
    ):
        with contextlib.suppress(Exception):
            _ = [jnp.asarray(leaf) + y.sum() for leaf in jax.tree.leaves(optional())]


def _one_day(key: Array, model: Model, params: Params, h: Array, day: Data) -> None:
    law = model.observation(params, h, day)
    with_realized(law.log_prob(day.y), model, params, h, day)
    for move in (model.transition, model.marginal_transition):
        move(params, h, day).sample(key)
    for optional in (lambda: law.sample(key), lambda: law.cdf(day.y)):  # type: ignore[attr-defined]
        with contextlib.suppress(AttributeError, NotImplementedError):
            optional()


def _traced(function: Callable, *shapes: object) -> list[object]:
    closed = jax.make_jaxpr(lambda *values: function(*values))(*shapes)  # new, so not remembered
    return [re.sub(r"0x[0-9a-f]+", "", str(closed)), list(_constants(closed))]


def _constants(thing: object) -> Iterator[object]:
    """The arrays that a trace's text leaves out."""
    if isinstance(thing, tuple | list):
        for part in thing:
            yield from _constants(part)
    elif isinstance(thing, core.Literal) and np.ndim(thing.val):
        yield np.asarray(thing.val)
    elif isinstance(thing, core.ClosedJaxpr | core.Jaxpr):
        for value in getattr(thing, "consts", ()):
            yield value if isinstance(value, jax.Array) else np.asarray(value)
        for equation in thing.eqns:
            yield from _constants([*equation.invars, *equation.params.values()])


def _shape(shape: tuple[int, ...]) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(float))

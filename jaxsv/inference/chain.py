"""The MCMC loop of one chain. Warm-up and sampling share it, so that the kernel compiles once."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, PyTree

from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.family import family_of
from jaxsv.numerics.pytrees import Tree
from jaxsv.samplers.base import Info, Sampler, State

# Path values kept by default over all chains: 400 MB in float64.
PATH_BUDGET = 50_000_000
MAX_PATHS = 1000
POOLED_PATHS = 4000  # over all chains: as many as four chains keep
WORKING_PATHS = 100


class Schedule(NamedTuple):
    """Which iterations are kept. In `fit` its numbers are traced, so new ones compile nothing."""

    warmup: int
    thin: int
    path_thin: int  # counted in draws
    draws: int

    @property
    def iterations(self) -> int:
        return self.warmup + self.draws * self.thin

    @property
    def paths(self) -> int:
        return self.draws // self.path_thin


Span = tuple[Schedule, Int[Array, ""] | int, Int[Array, ""] | int]  # a start and a stop


class Records(NamedTuple):
    """What a chain keeps."""

    draws: dict[str, Float[Array, "draws *shape"]]
    last_state: Float[Array, "draws *r"]
    info: PyTree[Array]
    log_weights: Float[Array, " draws"] | None  # if the sampler is not exact
    paths: Float[Array, "paths n *r"]


def most_paths(
    model: Model, data: Data, chains: int, paths: int | None, pooled: bool = False
) -> int:
    """How many latent paths each chain may keep."""
    if paths is not None:
        return arguments.as_count("paths", paths, 1)
    path_size = len(data.y) * math.prod(model.state_shape)
    most = min(MAX_PATHS, math.ceil(POOLED_PATHS / chains)) if pooled else MAX_PATHS
    return max(1, min(most, PATH_BUDGET // (chains * path_size)))


def make_schedule(warmup: int, draws: int, thin: int, paths: int) -> Schedule:
    """Check the counts, and space the kept paths evenly over the draws."""
    draws = arguments.as_count("draws", draws, 1)
    counts = arguments.as_count("warmup", warmup, 0), arguments.as_count("thin", thin, 1)
    arguments.check_iterations(counts[0], draws, counts[1])
    return Schedule(*counts, math.ceil(draws / paths), draws)


def chain_size(model: Model, data: Data, schedule: Schedule) -> int:
    """Roughly how many values a chain holds: what it keeps, and its sampler's working arrays."""
    state, size = math.prod(model.state_shape), model.space().size
    kept = schedule.draws * (size + state + 4) + schedule.paths * len(data.y) * state
    return kept + working_size(model, len(data.y))


def working_size(model: Model, days: int) -> int:
    """Roughly how many values a chain has on its device. What it keeps goes to the host."""
    return (family_of(model).working_size or _working_size)(model, days)


def _working_size(model: Model, days: int) -> int:
    return WORKING_PATHS * days * math.prod(model.state_shape) + 10 * model.space().size ** 2


def advance(
    sampler: Sampler[State, Info],
    key: PRNGKeyArray,
    model: Model,
    data: Data,
    state: State,
    schedule: Schedule,
    start: Int[Array, ""] | int,
    stop: Int[Array, ""] | int,
    capacity: tuple[int, int],
    last: Int[ArrayLike, ""] = -1,
    age: Int[ArrayLike, ""] = 0,
) -> tuple[State, Records]:
    """Run iterations `start` to `stop`, with room for `capacity` draws and paths.

    An iteration's key depends on its number alone, so the draws do not depend on where a run is
    cut. The records hold the draws that end within the stretch, from their first row on. `last`
    is the step whose state every draw keeps, and `age` the warm-up that the tuning has had before.
    """

    def iterate(iteration: Array, state: State) -> tuple[State, Records]:
        state, info = step(jax.random.fold_in(key, iteration), state)
        if type(sampler).adapt is Sampler.adapt:  # a branch would make an accelerator wait
            return state, record(state, info)
        tuning = lax.cond(
            iteration < schedule.warmup,
            lambda: sampler.adapt(model, state, info, iteration + age, data, age + schedule.warmup),
            lambda: state.tuning,
        )
        return state._replace(tuning=tuning), record(state, info)

    def record(state: State, info: Info) -> Records:
        draw = {name: state.position[name] for name in model.parameters()}
        path = state.position["h"]
        return Records(draw, path[last], info, getattr(state, "log_weight", None), path)

    step = jax.jit(lambda key, state: sampler.step(key, model, data, state))
    shapes = jax.eval_shape(lambda: record(*step(key, state)))
    return keep_draws(iterate, state, shapes, (schedule, start, stop), capacity)


def keep_draws(
    iterate: Callable[[Array, Tree], tuple[Tree, Records]],
    state: Tree,
    shapes: Records,
    span: Span,
    capacity: tuple[int, int],
) -> tuple[Tree, Records]:
    """Run `iterate(iteration, state)`, and keep those of its records that the schedule names."""
    schedule, start, stop = span

    def draw_number(iteration: Array | int) -> Array:
        return jnp.maximum(iteration - schedule.warmup, 0) // schedule.thin

    def write(iteration: Array, carry: tuple[Tree, Records]) -> tuple[Tree, Records]:
        state, record = iterate(iteration, carry[0])
        # Every iteration writes to its draw's row, and the last one to do so stays.
        draw, first = draw_number(iteration), draw_number(start)
        rows = (draw - first, draw // schedule.path_thin - first // schedule.path_thin)
        return state, _by_kind(_write, rows, carry[1], record)

    # The spare row takes the iterations after the last kept path.
    blank = _by_kind(_blank, (capacity[0], capacity[1] + 1), shapes)
    state, records = lax.fori_loop(start, stop, write, (state, blank))
    return state, records._replace(paths=records.paths[:-1])


def _by_kind(
    function: Callable, by_kind: tuple[ArrayLike, ArrayLike], *records: Records
) -> Records:
    """Map over records, with one argument for what every draw keeps and another for paths."""
    per_draw = jax.tree.map(partial(function, by_kind[0]), *(each[:-1] for each in records))
    return Records._make([*per_draw, function(by_kind[1], *(each.paths for each in records))])


def _write(row: Array, table: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(table, value, row, 0)


def _blank(rows: int, like: jax.ShapeDtypeStruct) -> Array:
    return jnp.zeros((rows, *like.shape), like.dtype)

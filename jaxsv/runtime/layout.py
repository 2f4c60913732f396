"""Independent runs of one function, spread over what there is: cores, devices or machines.

One CPU is fastest with a run to a thread: a batch gains a fifth at most on one core, compiles more
slowly, and leaves the others idle. Otherwise each device takes its share of the runs as one `vmap`.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.pytrees import take
from jaxsv.runtime import devices, private_jax
from jaxsv.runtime.programs import is_plain, program

# From hashable settings, arrays that all runs share, and one run's own arrays.
Settings = TypeVar("Settings")
Shared = TypeVar("Shared")
Own = TypeVar("Own")
Result = TypeVar("Result")
Finished = TypeVar("Finished")
Function = Callable[[Settings, Shared, Own], Result]
AXIS = "runs"


def is_batched() -> bool:
    return devices.platform() != "cpu" or len(devices.in_use()) > 1


def _as_it_is(_: int, result: Any) -> Any:
    return result


def spread(
    function: Function[Settings, Shared, Own, Result],
    settings: Settings,
    shared: Shared,
    runs: Sequence[Own],
    finish: Callable[[int, Result], Finished] = _as_it_is,
    batched: bool | None = None,
) -> list[Finished]:
    """`finish(index, result)` for each run. The runs of a batch must have the same shapes.

    Over several machines, every process makes the same call, and gets every result.
    """
    if is_batched() if batched is None else batched:
        results = _on_devices(function, settings, shared, runs)
        return [finish(index, take(results, index)) for index in range(len(runs))]
    if not is_plain():
        return [finish(i, _alone(function, settings, shared, run)) for i, run in enumerate(runs)]
    calls = [_alone.prepare(function, settings, shared, run) for run in runs]
    same_settings = devices.for_other_threads()

    def one(index: int) -> Finished:
        with same_settings():
            return finish(index, jax.block_until_ready(calls[index].run()))

    pool = ThreadPoolExecutor(min(len(runs), devices.usable_cores()))
    try:
        return list(pool.map(one, range(len(runs))))
    finally:
        pool.shutdown(cancel_futures=True)


def compile_ahead(
    function: Function[Settings, Shared, Own, Result], settings: Settings, shared: Shared, run: Own
) -> Result:
    """Start on what an unbatched `spread` will need. Returns the shapes of a result."""
    return _alone.prepare(function, settings, shared, run).shapes


def form_of(run: object) -> Hashable:
    """Runs of one form share a program, and so can share a batch."""
    leaves, structure = jax.tree.flatten(run)
    return structure, tuple(map(np.shape, leaves))


def _on_devices(
    function: Function[Settings, Shared, Own, Result],
    settings: Settings,
    shared: Shared,
    runs: Sequence[Own],
) -> Result:
    mesh = _mesh()
    runs = [*runs, *[runs[-1]] * (-len(runs) % mesh.size)]

    def place(spec: PartitionSpec, value: np.ndarray) -> jax.Array:
        value = np.asarray(value, jax.dtypes.canonicalize_dtype(np.result_type(value)))
        return jax.make_array_from_callback(
            value.shape, NamedSharding(mesh, spec), value.__getitem__
        )

    own = jax.tree.map(lambda *values: place(PartitionSpec(AXIS), np.stack(values)), *runs)
    shared = jax.tree.map(functools.partial(place, PartitionSpec()), shared)
    given = function, settings, shared, own
    results = _together.prepare(*given).run() if private_jax.is_available() else _together(*given)
    if len({device.process_index for device in mesh.devices}) > 1:
        return multihost_utils.process_allgather(results, tiled=True)
    return jax.device_get(results)


def _mesh() -> Mesh:
    return Mesh(np.array(devices.in_use()), (AXIS,))


@program("function", "settings")
@full_precision
def _alone(function: Function, settings: Any, shared: object, own: object) -> Any:
    return function(settings, shared, own)


@program("function", "settings")
@full_precision
def _together(function: Function, settings: Any, shared: object, own: object) -> Any:
    """Each device runs its own loops, and so waits for no other."""
    batch = jax.vmap(functools.partial(function, settings), (None, 0))
    specs = (PartitionSpec(), PartitionSpec(AXIS))
    return jax.shard_map(batch, mesh=_mesh(), in_specs=specs, out_specs=specs[1], check_vma=False)(
        shared, own
    )

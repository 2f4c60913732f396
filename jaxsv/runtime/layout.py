"""Independent runs of one function, spread over what there is: cores, devices or machines.

One CPU is fastest with a run to a thread. Otherwise each device takes its share of the runs as a
batch: one `vmap` on an accelerator, and one run after another on a CPU.
"""

import functools
import zlib
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsv.numerics.batching import map_or_vmap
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


def agreed(size: float) -> int:
    """The least of a size over the processes that share the runs, which must all make this call."""
    if not _is_shared():
        return int(size)
    # JAX may be in 32 bits, so a size travels as two halves.
    halves = multihost_utils.process_allgather(np.array(divmod(int(size), 1 << 30), np.int32))
    return min((int(high) << 30) + int(low) for high, low in halves)


def _is_shared() -> bool:
    return len({device.process_index for device in devices.in_use()}) > 1


def _as_it_is(_: int, result: Any) -> Any:
    return result


def spread(
    function: Function[Settings, Shared, Own, Result],
    settings: Settings,
    shared: Shared,
    runs: Sequence[Own],
    finish: Callable[[int, Result], Finished] = _as_it_is,
    width: int | None = None,
) -> list[Finished]:
    """`finish(index, result)` for each run. The runs of a batch must have the same shapes.

    With a `width` they go in batches of just that size, so that one program serves any number of
    runs. Over several machines, every process makes the same call, and gets every result.
    """
    if width := width or is_batched() * len(runs):
        finished = []
        for first in range(0, len(runs), width):
            batch = runs[first : first + width]
            results = _on_devices(function, settings, shared, batch, width)
            finished += [finish(first + i, take(results, i)) for i in range(len(batch))]
        return finished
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
    width: int,
) -> Result:
    mesh = _mesh()
    if _is_shared():
        _check_same((shared, runs))
    runs = [*runs, *[runs[-1]] * (width + -width % mesh.size - len(runs))]

    def place(spec: PartitionSpec, value: np.ndarray) -> jax.Array:
        value = np.asarray(value, jax.dtypes.canonicalize_dtype(np.result_type(value)))
        return jax.make_array_from_callback(
            value.shape, NamedSharding(mesh, spec), value.__getitem__
        )

    own = jax.tree.map(lambda *values: place(PartitionSpec(AXIS), np.stack(values)), *runs)
    shared = jax.tree.map(functools.partial(place, PartitionSpec()), shared)
    given = function, settings, shared, own
    results = _together.prepare(*given).run() if private_jax.is_available() else _together(*given)
    if _is_shared():
        return multihost_utils.process_allgather(results, tiled=True)
    return jax.device_get(results)


def _check_same(given: object) -> None:
    """Each device takes its runs from its own process, and nothing else would notice a mix-up."""
    digest = 0
    for leaf in map(np.asarray, jax.tree.leaves(given)):  # processors may round differently
        own = leaf.astype(np.float32) if leaf.dtype.kind == "f" else leaf
        digest = zlib.crc32(np.ascontiguousarray(own).tobytes(), digest)
    if np.ptp(multihost_utils.process_allgather(np.uint32(digest))):
        raise ValueError(
            "The processes were given different work. Each must make the same call, with the same "
            "data, and see the same checkpoint."
        )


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

    def batch(*given: object) -> Any:
        # An empty array that enters a shard_map can crash the compiler of jax 0.11.
        shared, own = jax.tree.map(
            lambda a: a if a.size else jax.lax.full(a.shape, 0, a.dtype), given
        )
        return map_or_vmap(functools.partial(function, settings, shared), own)

    specs = (PartitionSpec(), PartitionSpec(AXIS))
    return jax.shard_map(batch, mesh=_mesh(), in_specs=specs, out_specs=specs[1], check_vma=False)(
        shared, own
    )

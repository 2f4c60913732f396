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
from jaxsv.runtime import devices
from jaxsv.runtime.traces import Traces

# From hashable settings, arrays that all runs share, and one run's own arrays.
Settings = TypeVar("Settings")
Shared = TypeVar("Shared")
Own = TypeVar("Own")
Result = TypeVar("Result")
Finished = TypeVar("Finished")
Function = Callable[[Settings, Shared, Own], Result]
AXIS = "runs"

traces: Traces | None = None  # the command sets it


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
    program = _compiled(function) if traces is None else functools.partial(_kept, traces, function)
    same_settings = devices.for_other_threads()

    def one(index: int) -> Finished:
        with same_settings():
            return finish(index, jax.block_until_ready(program(settings, shared, runs[index])))

    pool = ThreadPoolExecutor(min(len(runs), devices.usable_cores()))
    try:
        return list(pool.map(one, range(len(runs))))
    finally:
        pool.shutdown(cancel_futures=True)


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
    mesh = Mesh(np.array(devices.in_use()), (AXIS,))
    runs = [*runs, *[runs[-1]] * (-len(runs) % mesh.size)]

    def place(spec: PartitionSpec, value: np.ndarray) -> jax.Array:
        value = np.asarray(value, jax.dtypes.canonicalize_dtype(np.result_type(value)))
        return jax.make_array_from_callback(
            value.shape, NamedSharding(mesh, spec), value.__getitem__
        )

    own = jax.tree.map(lambda *values: place(PartitionSpec(AXIS), np.stack(values)), *runs)
    results = _compiled(function, mesh)(
        settings, jax.tree.map(functools.partial(place, PartitionSpec()), shared), own
    )
    if len({device.process_index for device in mesh.devices}) > 1:
        return multihost_utils.process_allgather(results, tiled=True)
    return jax.device_get(results)


@functools.cache
def _compiled(function: Function, mesh: Mesh | None = None) -> Callable:
    @full_precision
    def program(settings: Hashable, shared: object, own: object) -> object:
        if mesh is None:
            return function(settings, shared, own)
        # Each device runs its own loops, and so waits for no other.
        batch = jax.vmap(functools.partial(function, settings), (None, 0))
        specs = (PartitionSpec(), PartitionSpec(AXIS))
        return jax.shard_map(batch, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False)(
            shared, own
        )

    return jax.jit(program, static_argnums=0, compiler_options=_quick_compilation())


def _kept(
    traces: Traces, function: Callable[..., Result], settings: Hashable, *arguments: object
) -> Result:
    name = repr((function.__module__, function.__qualname__, settings))
    program = full_precision(functools.partial(function, settings))
    return traces.call(name, program, arguments, compiler_options=_quick_compilation())


@functools.cache
def _quick_compilation() -> dict[str, bool]:
    """XLA's older CPU code generator, where it still exists: it compiles in half the time."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: None, compiler_options=options)()
    except jax.errors.JaxRuntimeError:
        return {}
    return options

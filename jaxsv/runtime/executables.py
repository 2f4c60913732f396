"""Compiling a program, and turning the result into bytes and back."""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxsv.runtime import devices, disk_cache, private_jax

Shapes = Sequence[jax.ShapeDtypeStruct]


class Stored(NamedTuple):
    serialised: tuple[bytes, PyTreeDef, PyTreeDef]
    results: PyTreeDef  # or None, for a user's code, which is traced each time
    shapes: Shapes


def compile_quickly(
    lowered: jax.stages.Lowered, in_lanes: bool = False, brief: bool = False
) -> jax.stages.Compiled:
    """With a CPU's widest vectors, and XLA's older code generator where it still exists.

    That one compiles in half the time, but is a third slower on chains that run as lanes. A
    `brief` program gets fewer optimisations, which halves its compilation again.
    """
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    options |= {} if in_lanes else {"xla_cpu_use_fusion_emitters": False}
    if (
        brief
        and devices.platform() == "cpu"
        and not jax.config.values["jax_disable_most_optimizations"]
    ):
        options["xla_backend_optimization_level"] = 1
    return lowered.compile({k: v for k, v in options.items() if _is_known(k, v)})


def description(lowered: jax.stages.Lowered) -> str:
    """The program's text, and a digest of the constants that newer versions of JAX keep apart."""
    digest = hashlib.sha256()
    for constant in private_jax.hoisted_constants(lowered):
        is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return lowered.as_text() + digest.hexdigest()


def devices_of(arguments: Shapes) -> list[jax.Device]:
    """Those that a program with such arguments runs on."""
    for argument in arguments:
        if isinstance(argument.sharding, jax.sharding.NamedSharding):
            return list(np.ravel(argument.sharding.mesh.devices))
    return devices.in_use()[:1]


def store(
    key: str | None, compiled: jax.stages.Compiled, results: PyTreeDef | None, shapes: Shapes
) -> None:
    if key is not None:
        with contextlib.suppress(Exception):  # not every program or platform can be serialised
            plain = [(shape.shape, shape.dtype) for shape in shapes]
            parts = private_jax.serialize(compiled), results, plain
            disk_cache.write(key, pickle.dumps(parts))


def find(key: str | None) -> Stored | None:
    if key is not None and (content := disk_cache.read(key)):
        with contextlib.suppress(Exception):  # whatever is wrong with it, it is compiled anew
            serialised, results, plain = pickle.loads(content)
            return Stored(serialised, results, [jax.ShapeDtypeStruct(*shape) for shape in plain])
    return None


def load(stored: Stored, used: list[jax.Device]) -> jax.stages.Compiled:
    payload, taken, given = stored.serialised
    with ThreadPoolExecutor(1) as pool:
        # JAX finds LAPACK's routines as it lowers one, and a loaded program would crash without.
        needed = b"lapack_" in payload or b"blas_" in payload
        bound = pool.map(private_jax.prepare_lapack_call, ["potrf_ffi"] * needed, [np.float64])
        loaded = private_jax.deserialize_and_load(payload, taken, given, used[0].client, used)
        list(bound)
    return loaded


@functools.cache
def _is_known(option: str, value: object) -> bool:
    try:
        jax.jit(lambda: None, compiler_options={option: value})()
    except jax.errors.JaxRuntimeError:
        return False
    return True

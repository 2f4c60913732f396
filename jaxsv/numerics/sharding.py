"""Pure functions under JAX's own sharding: inside `shard_map`, and on arrays with explicit axes.

JAX types an array by how it is spread, and wants a loop's first carry typed like its data. No loop
here has to know: a function sees plain arrays, and its results get the arguments' type.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import PartitionSpec
from jaxtyping import Array

from jaxsv.numerics.precision import is_traced

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def shardable(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function with no collectives, so that each device can work on its own."""

    @functools.wraps(function)
    def wrapped(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        if not any(map(_is_spread, jax.tree.leaves((arguments, options)))):
            return function(*arguments, **options)
        leaves, structure = jax.tree.flatten((arguments, options))
        arrays = {i: leaf for i, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)}

        def call(own: dict[int, Array]) -> Result:
            given, named = jax.tree.unflatten(
                structure, [own.get(*pair) for pair in enumerate(leaves)]
            )
            return function(*given, **named)

        if axes := {axis for own in arrays.values() for axis in _varying(own)}:
            return _as_if_invariant(call, arrays, axes)
        return _as_the_compiler_likes(call, arrays)

    return wrapped


def _varying(array: Array) -> frozenset:
    return jax.typeof(array).manual_axis_type.varying


def _is_spread(leaf: object) -> bool:
    if not isinstance(leaf, jax.Array):
        return False
    return bool(_varying(leaf) or jax.typeof(leaf).sharding.mesh.explicit_axes)


def _as_the_compiler_likes(call: Callable, arrays: dict[int, Array]) -> Any:
    """The results are whole on every device, but for the axis of any `vmap` around the call."""
    meshes = (jax.typeof(own).sharding.mesh for own in arrays.values())
    mesh = next(own for own in meshes if own.explicit_axes)

    @jax.jit  # which takes the devices from its arguments
    def inside(own: dict[int, Array]) -> Any:
        with jax.sharding.use_abstract_mesh(mesh):
            return jax.sharding.auto_axes(call, out_sharding=PartitionSpec())(own)

    return inside(arrays)


def _as_if_invariant(call: Callable, arrays: dict[int, Array], axes: set) -> Any:
    """The checkpoint keeps any residual of a gradient inside, where its type does no harm."""

    def vary(array: Array) -> Array:  # whose transpose adds up the devices' gradients
        return lax.pcast(array, tuple(axes - _varying(array)), to="varying")

    def inside(own: dict[int, Array]) -> Any:
        varying, plain = (jax.typeof(a).manual_axis_type for a in (own[min(own)], 0.0))
        found = call(jax.tree.map(functools.partial(_retype.bind, kind=plain), own))
        return jax.tree.map(
            lambda leaf: _retype.bind(leaf, kind=varying) if is_traced(leaf) else leaf, found
        )

    return jax.jit(jax.checkpoint(inside))(jax.tree.map(vary, arrays))


def _transpose(cotangent: Array, given: Any, kind: object) -> list[Array]:
    aval = given.aval if ad.is_undefined_primal(given) else jax.typeof(given)
    return [_retype.bind(cotangent, kind=aval.manual_axis_type)]


_retype = Primitive("retype")  # the identity on every device
_retype.def_abstract_eval(lambda aval, kind: aval.update(manual_axis_type=kind))
mlir.register_lowering(_retype, lambda _, value, kind: [value])
ad.deflinear2(_retype, _transpose)
batching.defvectorized(_retype)

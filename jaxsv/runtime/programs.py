"""`jit`, with a bounded store of compiled programs in memory, and another on disk.

`jit` itself keeps thousands, whose memory maps exhaust a process, and JAX's cache on disk spares
the compilation but not the tracing.
"""

import functools
import inspect
import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from contextlib import nullcontext
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxsv.runtime import devices, disk_cache, executables, notices, private_jax
from jaxsv.runtime.collector import without_collections
from jaxsv.runtime.fingerprints import own_fingerprint

Result = TypeVar("Result")

MAX_PROGRAMS = 40  # a fit's two take about 450 of the 65,530 memory maps that Linux allows
DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")


class _Built(NamedTuple):
    results: PyTreeDef
    shapes: executables.Shapes
    executable: Future[Callable]
    from_disk: bool


class _Slot:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.built: _Built | None = None

    def filled(self, build: Callable[[bool], _Built]) -> _Built:
        """After a failure it is built again, and then not from the disk."""
        with self.lock:
            old = self.built
            if old is None or (old.executable.done() and old.executable.exception()):
                old = self.built = build(old is None)
            return old


class Call(Generic[Result]):
    """A program with its arguments. It may still be loading or compiling, on another thread."""

    def __init__(self, get: Callable[[], _Built], leaves: list) -> None:
        self._get, self._built, self._leaves = get, get(), leaves

    @property
    def shapes(self) -> Result:
        return self._built.results.unflatten(self._built.shapes)

    def run(self) -> Result:
        if (built := self._built).from_disk and built.executable.exception():
            built = self._get()
        if not built.executable.done():
            notices.wait_for(built.executable)
        return built.results.unflatten(built.executable.result()(*self._leaves))


class Program(Generic[Result]):
    def __init__(
        self, function: Callable[..., Result], static: tuple[str, ...], brief: bool
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._static, self._brief = function, static, brief
        self._signature = inspect.signature(function)
        self._jitted = jax.jit(function, static_argnames=static)

    def __call__(self, *arguments: Any, **options: Any) -> Result:
        if not is_plain() or any(map(_is_placed, jax.tree.leaves((arguments, options)))):
            return self._jitted(*arguments, **options)
        return self.prepare(*arguments, **options).run()

    def prepare(self, *arguments: Any, **options: Any) -> Call[Result]:
        """Start on the program. Shapes may stand for arrays, if the call is not to be run."""
        bound = self._signature.bind(*arguments, **options)
        bound.apply_defaults()
        static = {name: bound.arguments.pop(name) for name in self._static}
        leaves, structure = jax.tree.flatten(bound.arguments)
        leaves = [leaf if hasattr(leaf, "shape") else np.asarray(leaf) for leaf in leaves]
        forms = tuple(map(_form, leaves))
        key = self, tuple(static.values()), structure, forms, private_jax.trace_context()
        build = functools.partial(self._build, static, structure, forms)
        return Call(functools.partial(_slot(key).filled, build), leaves)

    @without_collections()
    def _build(
        self, static: dict[str, Any], structure: PyTreeDef, forms: tuple, may_load: bool
    ) -> _Built:
        name = f"{self._function.__module__}.{self._function.__qualname__}"
        used, returned = executables.devices_of(forms), []

        def flat(*leaves: jax.Array) -> list[jax.Array]:
            result = self._function(**static, **structure.unflatten(leaves))
            values, results = jax.tree.flatten(result)
            returned.append(results)
            return values

        def lower(suffix: str = "") -> jax.stages.Lowered:
            named: Any = functools.partial(flat)  # a new function, which `jit` will not remember
            named.__name__ = self._function.__name__ + suffix
            return jax.jit(named).lower(*forms)

        # A user's code can read anything, so only the text of its program can stand for it.
        settings = [self._function, static, _nodes(structure)]
        own = own_fingerprint(settings)
        lowered = None if own else lower()
        code = executables.description(lowered) if lowered else own
        key = disk_cache.key_for(used, name, forms, code)
        if may_load and (found := executables.find(key)):
            loading = _in_background(functools.partial(executables.load, found, used))
            return _Built(returned[0] if returned else found.results, found.shapes, loading, True)
        # What comes from JAX's own cache cannot be stored again. So a program that is to be stored
        # has a name of its own, under which it is never written there.
        if apart := bool(key and jax.config.values["jax_compilation_cache_dir"]):
            lowered = lower("_for_jaxsv")
        ready = lowered or lower()
        shapes = [jax.ShapeDtypeStruct(out.shape, out.dtype) for out in ready.out_info]

        def store(compiled: jax.stages.Compiled) -> None:
            executables.store(key, compiled, returned[0] if own else None, shapes)

        def compile_it() -> jax.stages.Compiled:
            with private_jax.least_time_to_cache(math.inf) if apart else nullcontext():
                return executables.compile_quickly(ready, _runs_in_lanes(settings), self._brief)

        compiling = _in_background(compile_it, store)
        return _Built(returned[0], shapes, compiling, False)


_slots: OrderedDict[Hashable, _Slot] = OrderedDict()
_slots_lock = threading.Lock()


def program(
    *static: str, brief: bool = False
) -> Callable[[Callable[..., Result]], Program[Result]]:
    """A decorator. The arguments that it names are hashable, and part of the program.

    A `brief` one runs for less time than it takes to compile.
    """
    return lambda function: Program(function, static, brief)


def is_plain() -> bool:
    """Whether a call here can use the store: it is not transformed, debugged or under a mesh."""
    special = devices.has_mesh() or any(getattr(jax.config, name) for name in DEBUGGING)
    return private_jax.is_available() and not special and private_jax.trace_state_clean()


def forget() -> None:
    """Free every program in memory."""
    with _slots_lock:
        _slots.clear()


def _slot(key: Hashable) -> _Slot:
    with _slots_lock:
        slot = _slots[key] = _slots.pop(key, _Slot())
        while len(_slots) > MAX_PROGRAMS:
            _slots.popitem(last=False)
        return slot


def _is_placed(leaf: object) -> bool:
    return isinstance(leaf, jax.Array) and leaf.committed


def _form(leaf: Any) -> jax.ShapeDtypeStruct:
    dtype = jax.dtypes.canonicalize_dtype(leaf.dtype, allow_extended_dtype=True)
    return jax.ShapeDtypeStruct(
        leaf.shape, dtype, sharding=leaf.sharding if _is_placed(leaf) else None
    )


def _nodes(structure: PyTreeDef) -> list:
    return [structure.node_data(), *map(_nodes, structure.children())]


def _runs_in_lanes(settings: list) -> bool:
    def says_so(part: object) -> bool:
        return getattr(part, "in_lanes", None) is True

    return any(map(says_so, jax.tree.leaves(settings, is_leaf=says_so)))


def _in_background(
    make: Callable[[], Callable], afterwards: Callable[[Any], None] = lambda _: None
) -> Future[Callable]:
    """Not as a daemon, so that a short script still leaves its programs on disk."""
    future: Future[Callable] = Future()
    same_settings = devices.for_other_threads()

    def work() -> None:
        with same_settings():
            try:
                future.set_result(make())
            except Exception as error:
                return future.set_exception(error)
            afterwards(future.result())

    try:
        threading.Thread(target=work, name="jaxsv-compile", daemon=False).start()
    except RuntimeError:  # the interpreter is shutting down, or has no threads left
        work()
    return future

"""A digest of all that decides how an object behaves: its values, and a user's own code.

Equal objects have one digest in every process, so it can key a compiled program or a checkpoint.
"""

import functools
import hashlib
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path

import jax
import numpy as np

# What the interpreter and `dataclasses` keep in a class, and what cannot change a result.
BOOKKEEPING = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__abstractmethods__"),
    *("__dataclass_fields__", "__dataclass_params__", "__repr__", "__orig_bases__", "_abc_impl"),
    "__parameters__",
}


def fingerprint(thing: object, modules: Mapping[str, str] | None = None) -> str:
    """`modules` gives some of jaxsv's classes, by name, a module to count as theirs."""
    return _Reader(_package(type(thing).__module__), modules).digest(thing)


def own_fingerprint(thing: object) -> str | None:
    """None if it holds code other than jaxsv's, JAX's, NumPy's and the standard library's."""
    reader = _Reader("jaxsv")
    digest = reader.digest(thing)
    return None if reader.has_foreign_code else digest


def is_ours(thing: object) -> bool:
    return _package(type(thing).__module__) == "jaxsv"


class _Reader:
    """Installed code goes by its name, unless it is in the package of the object that is read."""

    def __init__(self, package: str, modules: Mapping[str, str] | None = None) -> None:
        self.package, self.modules, self.has_foreign_code = package, modules or {}, False
        self.known: dict[int, tuple[object, str]] = {}  # holding each object keeps its id its own

    def digest(self, thing: object) -> str:
        if isinstance(thing, np.number | np.bool_):
            thing = thing.item()
        if type(thing) is float and thing.is_integer():
            thing = int(thing)
        if thing is None or type(thing) in (bool, int, float, complex, str, bytes):
            return repr(int(thing) if isinstance(thing, bool) else thing)
        if id(thing) not in self.known:
            self.known[id(thing)] = thing, "a circle"
            text = " ".join(map(self.digest, self._parts(thing)))
            self.known[id(thing)] = thing, hashlib.sha256(text.encode()).hexdigest()
        return self.known[id(thing)][1]

    def _parts(self, thing: object) -> Iterator[object]:
        if isinstance(thing, type):
            yield from self._class(thing)
        elif isinstance(thing, types.FunctionType):
            yield from self._function(thing)
        elif isinstance(thing, types.CodeType):
            yield from (thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames)
        elif isinstance(thing, types.ModuleType):
            yield thing.__name__
        else:
            yield type(thing)
            yield from self._contents(thing)

    def _contents(self, thing: object) -> Iterator[object]:
        if isinstance(thing, jax.core.Tracer):
            yield id(thing)
        elif isinstance(thing, np.ndarray | jax.Array):
            yield from _array(thing)
        elif isinstance(thing, Mapping):
            yield from sorted(map(self.digest, thing.items()))
        elif isinstance(thing, set | frozenset):
            yield from sorted(map(self.digest, thing))
        elif isinstance(thing, tuple | list):
            yield from thing
        elif isinstance(thing, property):
            yield thing.fget
        elif isinstance(thing, functools.cached_property):
            yield thing.func
        elif isinstance(thing, types.MethodType):
            yield from (thing.__func__, thing.__self__)
        elif callable(thing) and hasattr(thing, "__wrapped__"):  # as under `jit`
            yield thing.__wrapped__
        elif isinstance(thing, classmethod):
            yield thing.__func__
        else:
            yield from _as_pickled(thing)

    def _class(self, kind: type) -> Iterator[object]:
        module = _package(kind.__module__) == "jaxsv" and self.modules.get(kind.__qualname__)
        yield f"{module or kind.__module__}.{kind.__qualname__}"
        members = (member for base in kind.__mro__ for member in vars(base).values())
        patched = (m.__globals__.get("__name__") for m in members if type(m) is types.FunctionType)
        self.has_foreign_code |= any(map(_is_foreign, (kind.__module__, *patched)))
        if not self._is_installed(kind.__module__):
            yield kind.__bases__
            yield {name: value for name, value in vars(kind).items() if name not in BOOKKEEPING}

    def _function(self, function: types.FunctionType) -> Iterator[object]:
        yield f"{function.__module__}.{function.__qualname__}"
        yield from (function.__defaults__, function.__kwdefaults__)
        installed = self._is_installed(module := function.__globals__.get("__name__", ""))
        self.has_foreign_code |= _is_foreign(module)
        if not installed or "<locals>" in function.__code__.co_qualname:
            yield [_held(cell) for cell in function.__closure__ or ()]
        if not installed:
            yield function.__code__
            yield from self._read_from(function.__globals__, _names(function.__code__), set())

    def _read_from(
        self, scope: Mapping[str, object], names: list[str], visited: set[str]
    ) -> Iterator[object]:
        """The globals that code may read, and those of the user's modules among them."""
        for name in filter(scope.__contains__, names):
            yield (value := scope[name])
            if isinstance(value, types.ModuleType) and not (
                value.__name__ in visited or self._is_installed(value.__name__)
            ):
                yield from self._read_from(vars(value), names, visited | {value.__name__})

    def _is_installed(self, module: str) -> bool:
        package = _package(module)
        if package == "jaxsv" or package in sys.stdlib_module_names:
            return True
        file = getattr(sys.modules.get(module), "__file__", None) or ""
        return package != self.package and _is_from_a_wheel(package, file)


def _array(array: np.ndarray | jax.Array) -> Iterator[object]:
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    values = np.asarray(array)
    yield from (str(values.dtype), values.shape)
    yield values.tolist() if values.dtype.hasobject else hashlib.sha256(values.tobytes()).digest()


def _as_pickled(thing: object) -> Iterator[object]:
    try:
        parts = thing.__reduce_ex__(4)
    except Exception:  # its own code decides how it refuses
        yield getattr(thing, "__dict__", None) or id(thing)
        return
    for part in [parts] if isinstance(parts, str) else parts:
        yield list(part) if isinstance(part, Iterator) else part


def _held(cell: types.CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # it has no value yet
        return None


def _names(code: types.CodeType) -> list[str]:
    inner = (_names(part) for part in code.co_consts if isinstance(part, types.CodeType))
    return sorted({*code.co_names}.union(*inner))


def _is_foreign(module: str | None) -> bool:
    package = _package(module)
    known = package in ("jaxsv", "jax", "jaxlib", "numpy") or package.startswith("namedtuple_")
    return not (known or package in sys.stdlib_module_names)


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


@functools.cache
def _is_from_a_wheel(package: str, file: str) -> bool:
    """In a folder of installed packages, or beside an installer's record, as `--target` leaves."""
    usual = *site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("purelib")
    beside = [str(own.parent) for own in Path(file).parents if own.name == package]
    records = (own.read_text("RECORD") or "" for own in metadata.distributions(path=beside))
    return file.startswith(usual) or any(f"\n{package}/" in f"\n{own}" for own in records)

"""Every public name has a docstring that stands alone, and its examples run."""

import doctest
import importlib
import inspect
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsv
from jaxsv.models.family import ROWS
from tests.released import interface

pytestmark = [pytest.mark.tiny, pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")]

MODULES = [jaxsv, *(importlib.import_module(f"jaxsv.{name}") for name in interface.MODULES)]
NAMES = {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__}
MEMBERS = {
    f"{path}.{name}": member
    for path, kind in NAMES.items()
    if isinstance(kind, type)
    for name in sorted(interface.members(kind))
    if inspect.isroutine(member := getattr(kind, name)) or isinstance(member, property)
}
PUBLIC = NAMES | MEMBERS
EXAMPLES = {thing.__doc__: path for path, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")}
RESULTS = tuple(
    f"jaxsv.{n}." for n in ("Fit", "MultivariateFit", "FactorFit", "Fits", "Forecast", "Backtest")
)


def is_function(thing):
    return callable(thing) and not isinstance(thing, type)


def test_each_stands_alone():
    texts = {path: inspect.getdoc(thing) or "" for path, thing in PUBLIC.items()}
    refers_back = re.compile(r"$|(The same|As |Those|It |They |\w+\(.*\)$)")
    assert [path for path, text in texts.items() if refers_back.match(text)] == []
    assert [path for path, text in texts.items() if re.search(r"[Tt]he papers?\b", text)] == []


def test_functions_and_the_results_methods_give_their_arguments_and_what_they_return():
    lacking = []
    for path, thing in PUBLIC.items():
        if (
            is_function(thing)
            and not hasattr(thing, "attrname")
            and (path in NAMES or path.startswith(RESULTS))
        ):
            names = inspect.signature(thing).parameters.keys() - {"self"}
            wanted = ["Returns", *names]
            lacking += [(path, name) for name in wanted if f"{name}:" not in inspect.getdoc(thing)]
    assert lacking == []


def test_functions_and_models_have_an_example():
    def needs_one(thing):
        return is_function(thing) or (isinstance(thing, type) and issubclass(thing, jaxsv.Model))

    assert [
        p for p, thing in NAMES.items() if needs_one(thing) and thing.__doc__ not in EXAMPLES
    ] == []


@pytest.fixture(scope="module")
def names():
    """What the examples take as given."""
    params, key = {"mu": -0.5, "phi": 0.9, "sigma": 0.3}, jax.random.key(0)
    y = np.asarray(jaxsv.simulate(key, jaxsv.SV(), params, n=200).y)
    returns, fit = pd.DataFrame({"a": y, "b": y[::-1]}), jaxsv.fit(jaxsv.SV(), y, draws=500)
    modules = {"jaxsv": jaxsv, "jax": jax, "jnp": jnp, "np": np, "pd": pd}
    return modules | {"params": params, "key": key, "y": y, "returns": returns, "fit": fit}


@pytest.mark.costly
@pytest.mark.parametrize("text", EXAMPLES, ids=EXAMPLES.get)
def test_the_example_runs(text, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example, rows = (
        doctest.DocTestParser().get_doctest(text, names, EXAMPLES[text], None, 0),
        dict(ROWS),
    )
    failed, tried = doctest.DocTestRunner().run(example)
    for kind in ROWS.keys() - rows.keys():
        del ROWS[kind]
    assert tried > failed == 0

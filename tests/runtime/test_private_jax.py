"""A release of JAX that moves a private name costs speed, and nothing else."""

import importlib
import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxsv
from jaxsv.numerics.pytrees import following
from jaxsv.runtime import layout, private_jax, programs

NAMES = [
    ("jax._src.xla_bridge", "backends_are_initialized"),
    ("jax._src.config", "trace_context"),
    ("jax._src.core", "trace_state_clean"),
    ("jax._src.config", "persistent_cache_min_compile_time_secs"),
    ("jax.experimental.serialize_executable", "serialize"),
    ("jaxlib.lapack", "prepare_lapack_call"),
]


@pytest.fixture
def without():
    """Import the module as if JAX lacked a name. JAX's own code gets it back."""

    def reimport(module, name):
        with pytest.MonkeyPatch.context() as patch:
            patch.delattr(importlib.import_module(module), name)
            importlib.reload(private_jax)

    yield reimport
    importlib.reload(private_jax)


def test_this_release_of_jax_has_all_of_it():
    assert private_jax.is_available()


@pytest.mark.parametrize(("module", "name"), NAMES)
def test_a_missing_name_gives_plain_jit_and_one_notice(without, module, name):
    without(module, name)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert_array_equal(programs.program()(following)(np.arange(3.0)), [1, 2, 2])
        for width in (None, 3):
            found = layout.spread(lambda _, a, b: a * b, None, 2.0, [1.0, 3.0], width=width)
            assert found == [2, 6]
    assert [name in str(notice.message) for notice in caught] == [True]


def test_a_changed_lowering_is_noticed_too(without, monkeypatch):
    importlib.reload(private_jax)
    monkeypatch.setattr(
        jax.stages.Lowered, "_lowering", property(lambda _: None, lambda *_: None), raising=False
    )
    with pytest.warns(UserWarning, match="plain jax.jit"):
        assert not programs.is_plain()


@pytest.mark.costly
@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
def test_a_fit_has_the_same_draws_without_it(without):
    def draws():
        y = np.random.default_rng(0).normal(size=40)
        return jaxsv.fit(jaxsv.SV(), y, chains=2, warmup=10, draws=10).draws["phi"]

    usual = draws()
    without(*NAMES[1])
    with pytest.warns(UserWarning, match="plain jax.jit"):
        np.testing.assert_allclose(draws(), usual, rtol=1e-6)

import jax
import pytest


@pytest.fixture(autouse=True)
def _strict_promotion():
    """A silent promotion would double a float32 program's cost, so here it is an error."""
    with jax.numpy_dtype_promotion("strict"):
        yield

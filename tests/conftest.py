import jax
import matplotlib
import pytest

import jaxsv

jax.config.update("jax_enable_x64", True)
matplotlib.use("agg")


@pytest.fixture(autouse=True, scope="module")
def _release_programs():
    """Compiled programs hold memory mappings, and a whole run would exhaust a process's share."""
    yield
    jax.clear_caches()


@pytest.fixture(params=[False, True], ids=["step by step", "parallel in time"])
def both_orders(request):
    with jaxsv.parallel_in_time(request.param):
        yield

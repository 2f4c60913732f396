"""The tests' time is mostly compilation, so programs are shared, and brief ones go unoptimised."""

import gc
import os
from collections import Counter

import jax
import matplotlib
import pytest

import jaxsv
from jaxsv.runtime import disk_cache, programs

CACHE_BYTES = 500_000_000
LONG = ("optimised", "costly", "slow")

if jax.__version_info__ < (0, 11):  # the quicker code generator, which `fit` uses too
    os.environ["XLA_FLAGS"] = (
        f"{os.environ.get('XLA_FLAGS', '')} --xla_cpu_use_fusion_emitters=false"
    )
# The first level runs nearly as fast as the third, and compiles in as little as half the time.
os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} --xla_backend_optimization_level=1"
os.environ["JAXSV_CACHE"] = "off"  # it cannot know of a constant that a test patches
jax.config.update("jax_enable_x64", True)
matplotlib.use("agg")
gc.set_threshold(100_000, 20, 20)  # tracing makes millions of objects, and few cycles


def pytest_addoption(parser):
    parser.addoption("--shard", default="1/1", help="as in 2/6, for the second sixth of the tests")


def pytest_configure(config):
    """The cache goes by each program's text, so an edit cannot get a stale one."""
    if hasattr(config, "cache"):
        folder = config.cache.mkdir("programs")
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        if not hasattr(config, "workerinput"):
            disk_cache.prune(folder, "*-cache", CACHE_BYTES)


@pytest.hookimpl(trylast=True)  # after the selection by marks
def pytest_collection_modifyitems(config, items):
    """The long files go first, so that no worker is left alone with one at the end."""
    shard, shards = map(int, config.getoption("shard").split("/"))
    items[:] = items[shard - 1 :: shards]
    weights = Counter(item.path for item in items if any(map(item.get_closest_marker, LONG)))
    items.sort(key=lambda item: -weights[item.path])


@pytest.fixture(autouse=True, scope="module")
def _programs(request):
    """Compiled programs hold memory mappings, and a whole run would exhaust a process's share."""
    own = (item for item in request.session.items if item.path == request.path)
    marks = {mark.name for item in own for mark in item.iter_markers()}
    wanted = "tiny" not in marks and not marks.isdisjoint(LONG)
    jax.config.update("jax_disable_most_optimizations", not wanted)
    yield
    jax.clear_caches()
    programs.forget()


@pytest.fixture(params=[False, True], ids=["step by step", "parallel in time"])
def both_orders(request):
    with jaxsv.parallel_in_time(request.param):
        yield

import subprocess
import sys
from concurrent.futures import Future
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxsv
from jaxsv.inference import runner, starts
from jaxsv.inference.chain import Schedule
from jaxsv.inference.request import Request
from jaxsv.inputs.observations import Observations
from jaxsv.jobs.running import check_run
from jaxsv.runtime import devices, layout, memory, notices, progress

Y = np.random.default_rng(0).normal(size=60)
FORKED = """
import multiprocessing, sys, jax
if sys.argv[1] == "before":
    import jaxsv
def work(_):
    import jaxsv
    try:
        jaxsv.fit(jaxsv.SV(), [1.0, -1.0] * 20)
    except RuntimeError as error:
        return str(error)
jax.numpy.ones(2).sum().item()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(work, [0]).get(120))
"""
ON_THE_SECOND = """
import jax
jax.config.update("jax_num_cpu_devices", 2)
from jaxsv.runtime import layout
with jax.default_device(jax.devices()[1]):
    (found,) = layout.spread(lambda _, shared, own: shared + own, None, 1.0, [2.0])
print(found, found.device.id)
"""


def run(program, *arguments):
    command = [sys.executable, "-W", "ignore", "-c", program, *arguments]
    return subprocess.run(command, capture_output=True, check=True, text=True).stdout


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/jobs/one", "jobs/memory.max"), ("4:memory:/one", "memory/one/memory.limit_in_bytes")],
)
def test_a_containers_limit_counts(tmp_path, monkeypatch, line, file):
    (tmp_path / "own").write_text(line)
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("2000000\n")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    assert memory.host_bytes() == 2_000_000
    with pytest.raises(ValueError, match="half of the memory that this process may use"):
        jaxsv.fit(jaxsv.SV(), Y)


def test_an_accelerators_memory_counts(monkeypatch):
    card = SimpleNamespace(
        platform="gpu", process_index=0, memory_stats=lambda: {"bytes_limit": 10**5}
    )
    monkeypatch.setattr(devices, "in_use", lambda: [card])
    with pytest.raises(ValueError, match="half of the devices' memory"):
        jaxsv.fit(jaxsv.SV(), Y)
    with pytest.raises(ValueError, match="half of the devices' memory"):
        jaxsv.fit_many(jaxsv.SV(), {"a": Y})


def test_kept_draws_are_not_charged_to_an_accelerator(monkeypatch):
    monkeypatch.setattr(memory, "working_bytes", lambda: 8 * 4 * 101 * len(Y) + 4000)
    request = Request(jaxsv.samplers.Whitened(), 0, "auto", 4, 500, 10**5, 1, None, None, "float64")
    given = jaxsv.SV(), Observations(Y, None), jaxsv.SV().prepare(Y)
    check_run(*given, request)
    with pytest.raises(ValueError, match="half of the devices' memory"):
        check_run(*given, request._replace(chains=8))


def test_a_tpu_with_no_cpu_is_told_how_to_get_one(monkeypatch):
    def absent(backend):
        raise RuntimeError(f"Unknown backend {backend}")

    monkeypatch.setattr(devices, "platform", lambda: "tpu")
    monkeypatch.setattr(jax, "local_devices", absent)
    with pytest.warns(UserWarning, match="JAX_PLATFORMS=tpu,cpu"), devices.float64():
        assert jax.numpy.zeros(1).dtype == np.float64


def test_a_batch_reserves_only_the_paths_that_it_keeps(monkeypatch):
    monkeypatch.setattr(layout, "is_batched", lambda: True)
    chains = starts.chains_for(0, jaxsv.SV(), jaxsv.SV().prepare(Y), 4, len(Y))
    pace = runner.pace_for(jaxsv.samplers.Whitened(), chains, Schedule(500, 1, 20, 1000))
    assert (pace.widths, pace.capacity) == ((4,), (500, 25))


@pytest.mark.costly
@pytest.mark.parametrize("imported", ["before", "after"])
def test_a_forked_worker_is_told_what_to_do(imported):
    assert '"spawn"' in run(FORKED, imported)


@pytest.mark.costly
def test_the_default_device_is_used():
    assert run(ON_THE_SECOND).split() == ["3.0", "1"]


@pytest.mark.costly
@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
@pytest.mark.slow
def test_another_generator_gives_the_chains_of_sample():
    with jax.default_prng_impl("rbg"):
        fit = jaxsv.fit(jaxsv.SV(), Y, chains=2, warmup=10, draws=10)
        key = jax.random.split(jax.random.key(0), 2)[1]
        chain = jaxsv.sample(key, jaxsv.SV(), Y, warmup=10, draws=10)
        assert np.isfinite(fit.forecast(2).returns).all()
    np.testing.assert_allclose(fit.draws["phi"][1], chain.draws["phi"], rtol=1e-6)


def test_too_many_chains_are_refused_at_once():
    with pytest.raises(ValueError, match="fewer chains"):
        jaxsv.sample_chains(jax.random.key(0), jaxsv.SV(), np.ones(1000), chains=2**22)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_and_a_long_compilation_show_only_on_a_terminal(monkeypatch, capsys, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(notices, "PATIENCE", 0)
    notices._say_once.cache_clear()
    for asked in (False, None):
        with progress.tracked(asked) as tracker:
            notices.wait_for(Future())
            tracker.show(1, 2, "sampling")
        shown = capsys.readouterr().err
        assert ("compiling" in shown) == ("sampling" in shown) == (terminal and asked is None)

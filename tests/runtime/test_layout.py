"""The same seed gives the same draws on one device, on several, and in two processes."""

import os
import socket
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

PROGRAM = """
import functools, sys, jax, numpy as np
output, devices, *cluster = sys.argv[1:]
jax.config.update("jax_num_cpu_devices", int(devices))
if cluster:
    from jax._src.lib import _jax
    loopback = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
    _jax.make_gloo_tcp_collectives = loopback
    jax.distributed.initialize(cluster[0], 2, int(cluster[1]), coordinator_bind_address=cluster[0])
import jaxsv
if cluster and cluster[1] == "1":  # it has room for one series at a time, and the other for all
    room = 1.5 * 8 * 3 * jaxsv.inference.engine.working_size(jaxsv.SV(), 64)
    jaxsv.inference.engine.working_bytes = lambda: room
y = np.random.default_rng(0).standard_t(5, size=(60, 2))
y[50:, 1] = np.nan
counts = {"chains": 3, "warmup": 30, "draws": 40}
many = jaxsv.fit_many(jaxsv.SV(), y, **counts)
with jax.set_mesh(jax.make_mesh((jax.device_count(),), ("theirs",))):
    one = jaxsv.fit(jaxsv.SV(), y[:, 0], **counts)
    past = jaxsv.backtest(jaxsv.SV(), y[:, 0], window=50, refit=2, warmup=30, draws=40).table
truth = {"mu": 0.0, "phi": 0.9, "sigma": 0.3}
study = jaxsv.study(jaxsv.SV(), truth, n=60, replications=5, **counts).table.to_numpy(float)
found = {"study": study, "one": one.paths, "many": many[1].paths, "past": past["value_at_risk"]}
np.savez(output, **found, devices=jax.device_count())
"""


def run(folder, *layouts):
    environment = os.environ | {"JAX_PLATFORMS": "cpu"}
    paths = [folder / f"{index}.npz" for index in range(len(layouts))]
    processes = [
        subprocess.Popen(
            [sys.executable, "-W", "ignore", "-c", PROGRAM, path, *map(str, layout)],
            env=environment,
        )
        for path, layout in zip(paths, layouts, strict=True)
    ]
    try:
        assert [process.wait(600) for process in processes] == [0] * len(processes)
    finally:
        for process in processes:
            process.kill()
    return [dict(np.load(path)) for path in paths]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return run(tmp_path_factory.mktemp("alone"), [1])[0]


def assert_same(found, alone, devices):
    assert found["devices"] == devices
    for name in ("one", "many", "study", "past"):
        assert_allclose(found[name], alone[name], atol=1e-5)


@pytest.mark.costly
def test_several_devices(alone, tmp_path):
    assert_same(run(tmp_path, [4])[0], alone, 4)


@pytest.mark.costly
def test_two_processes_with_two_devices_each_and_unequal_memory(alone, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    for found in run(tmp_path, [2, address, 0], [2, address, 1]):
        assert_same(found, alone, 4)


LOWERING = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 2)
from jaxsv.runtime import layout
def function(settings, shared, own):
    return own[0] + own[1] @ np.ones(0)
together = jax.jit(lambda own: layout._together(function, None, None, own))
print(together.lower((np.ones((2, 3)), np.ones((2, 3, 0)))).as_text())
"""


def test_no_empty_array_enters_the_shard_map():
    text = subprocess.check_output([sys.executable, "-c", LOWERING], text=True)
    (entry,) = (line for line in text.splitlines() if "manual_computation" in line)
    assert "1x3xf" in entry
    assert "x0x" not in entry

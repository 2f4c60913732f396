import os
import stat
import subprocess
import sys
import threading
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxsv.numerics.pytrees import following
from jaxsv.runtime import disk_cache, executables, programs

X = np.arange(3.0)
SCRIPT = """
import sys, jax, numpy as np, jaxsv
class Mine(jaxsv.SV):
    def observation(self, params, h, data):
        return super().observation(params, h + SHIFT, data)
SHIFT, before = float(sys.argv[2]), dict(jax.config.values)
model = Mine() if sys.argv[1] == "mine" else jaxsv.SV(priors={"mu": jaxsv.priors.Normal(SHIFT, 1)})
y = np.random.default_rng(0).normal(size=int(sys.argv[3]))
print(jaxsv.fit(model, y, draws=200).draws["mu"].mean())
assert before.items() <= jax.config.values.items()
"""


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """The programs that are compiled, with a cache in `tmp_path`."""
    monkeypatch.setenv("JAXSV_CACHE", str(tmp_path / "cache"))
    found, compile_quickly = [], executables.compile_quickly
    monkeypatch.setattr(
        executables,
        "compile_quickly",
        lambda *given: found.append(given[0]) or compile_quickly(*given),
    )
    return found


def anew(function, *arguments):
    """As in a new process."""
    result = programs.program()(function)(*arguments)
    for thread in threading.enumerate():
        if thread.name == "jaxsv-compile":
            thread.join()
    return result


def test_a_later_process_neither_traces_nor_compiles(compiled, tmp_path, caplog):
    anew(following, X)
    with jax.log_compiles():
        assert_array_equal(anew(following, X + 1), [2, 3, 3])
    assert (len(compiled), caplog.text) == (1, "")
    modes = [stat.S_IMODE(path.stat().st_mode) for path in sorted(tmp_path.rglob("*"))]
    assert modes == [0o700, 0o600]


def test_other_shapes_settings_or_sources_are_other_programs(compiled, monkeypatch):
    anew(following, X)
    assert_array_equal(anew(following, np.arange(4.0)), [1, 2, 3, 3])
    with jax.enable_x64(False):
        assert anew(following, X).dtype == np.float32
    monkeypatch.setattr(disk_cache, "_SOURCES", "after an upgrade")
    anew(following, X)
    assert len(compiled) == 4


def test_a_users_code_goes_by_what_it_computes(compiled, tmp_path):
    def scaled(x):
        return x * np.loadtxt(tmp_path / "factors")

    for last in (2, 3, 2):
        np.savetxt(tmp_path / "factors", [*np.ones(5000), last])
        assert anew(scaled, np.ones(5001))[-1] == last
    assert len(compiled) == 2


def test_a_users_code_may_hold_keys(compiled):
    def noisy(x):
        return x + jax.vmap(jax.random.normal)(keys)[:3]

    for seed in (0, 1, 0):
        keys = jax.random.split(jax.random.key(seed), 100)
        assert_allclose(anew(noisy, X), noisy(X))


def test_a_callback_is_never_kept(compiled, tmp_path):
    def outside(x):
        return jax.pure_callback(lambda x: factor * x, x, x)

    for factor in (2, 3):
        assert_array_equal(anew(outside, X), factor * X)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("trouble", ["cut short", "altered", "open to others", "does not load"])
def test_a_bad_entry_is_written_anew(compiled, tmp_path, monkeypatch, trouble):
    anew(following, X)
    (path,) = tmp_path.glob("cache/*")
    content = path.read_bytes()
    with monkeypatch.context() as patch:
        if trouble == "open to others":
            path.chmod(0o666)
        elif trouble == "does not load":
            patch.setattr(executables, "load", lambda *_: 1 / 0)
        else:
            path.write_bytes(content[:-99] + b"?" * 99 * (trouble == "altered"))
        assert_array_equal(anew(following, X), [1, 2, 2])
    assert_array_equal(anew(following, X), [1, 2, 2])
    assert len(compiled) == 2


@pytest.mark.parametrize("place", ["off", "file/cache"])
def test_it_works_with_no_cache(compiled, tmp_path, monkeypatch, place):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXSV_CACHE", place)
    (tmp_path / "file").touch()
    for _ in range(2):
        assert_array_equal(anew(following, X), [1, 2, 2])
    assert (len(compiled), os.listdir()) == (2, ["file"])


def test_the_disk_keeps_what_was_used_last(compiled, tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "MAX_BYTES", 100)
    for age, key in enumerate("ab"):
        disk_cache.write(key, b"12345")
        os.utime(tmp_path / f"cache/{key}.program", (age, age))
    (tmp_path / "cache/notes.txt").write_text("mine")
    disk_cache.read("a")
    disk_cache.write("c", b"12345")
    assert {path.stem for path in tmp_path.glob("cache/*")} == {"a", "c", "notes"}


def test_memory_keeps_what_was_used_last(compiled, monkeypatch):
    monkeypatch.setenv("JAXSV_CACHE", "off")
    monkeypatch.setattr(programs, "MAX_PROGRAMS", 2)
    program = programs.program()(following)
    for length in (1, 2, 1, 3, 1, 2):
        program(np.ones(length))
    assert len(compiled) == 4


def test_a_stored_program_leaves_nothing_in_the_cache_of_jax(compiled, tmp_path):
    def entries():
        return sorted(Path(jax.config.jax_compilation_cache_dir).glob("*following*"))

    before = entries()
    anew(following, np.arange(17.0))
    assert entries() == before
    assert len(list(tmp_path.glob("cache/*.program"))) == 1


def test_without_owners_only_the_users_profile_is_trusted(compiled, tmp_path, monkeypatch):
    disk_cache.write("a", b"12345")
    monkeypatch.delattr(os, "geteuid", raising=False)
    for home, expected in ((tmp_path, b"12345"), (tmp_path / "elsewhere", None)):
        monkeypatch.setattr(Path, "home", lambda home=home: home)
        assert disk_cache.read("a") == expected


def test_a_folder_that_denies_writing_is_tried_once(compiled, monkeypatch):
    tries = []

    def deny(*arguments, **options):
        tries.append(arguments)
        raise PermissionError

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", deny)
        disk_cache.write("a", b"12345")
    assert (len(tries), disk_cache.read("a")) == (1, None)


def test_a_program_can_be_transformed():
    program = programs.program("power")(lambda x, power: jnp.sum(x**power))
    assert_allclose(jax.grad(program)(X, 3), 3 * X**2)
    assert_allclose(jax.jit(jax.vmap(lambda x: program(x, power=2)))(X), X**2)


@pytest.mark.costly
def test_processes_share_the_cache_and_it_changes_no_result(tmp_path):
    def run(*calls, **settings):
        environment = os.environ | {"JAXSV_CACHE": str(tmp_path)} | settings
        commands = ([sys.executable, "-c", SCRIPT, *call.split()] for call in calls)
        started = [subprocess.Popen(c, env=environment, stdout=subprocess.PIPE) for c in commands]
        printed = [process.communicate()[0] for process in started]
        assert [process.returncode for process in started] == [0] * len(calls)
        return list(map(float, printed))

    first, other = run("ours 0 60", "ours 3 61")
    entries = {path: path.stat().st_ino for path in tmp_path.iterdir()}
    assert run("ours 3 61", "ours 0 60") == [other, first]
    assert {path: path.stat().st_ino for path in tmp_path.iterdir()} == entries
    (plain,), (edited,) = run("mine 0 60"), run("mine 5 60")
    assert plain - edited == pytest.approx(5, abs=0.5)

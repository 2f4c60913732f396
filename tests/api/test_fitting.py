import subprocess
import sys

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_array_equal

import jaxsv
from jaxsv import priors
from jaxsv.inference import runner
from jaxsv.inference.request import Request
from jaxsv.storage import checkpoints
from tests import oracle, series

pytestmark = pytest.mark.optimised

Y = series.sp500().iloc[:200]
KILLED = """
import os, signal, sys, jaxsv
from jaxsv.inference import runner
from jaxsv.runtime import checkpoint
from tests import series

checkpoint.MIN_SECONDS, checkpoint.MAX_SHARE, keep = 0, 1e9, runner._keep
runner._keep = lambda *a: os.kill(os.getpid(), signal.SIGKILL) if a[-1] > 1000 else keep(*a)
jaxsv.fit(jaxsv.SV(), series.sp500().iloc[:200], checkpoint=sys.argv[1])
"""


@pytest.fixture(scope="module")
def whole():
    return jaxsv.fit(jaxsv.SV(), Y)


def assert_resumes(whole, path, monkeypatch):
    starts, keep = [], runner._keep
    monkeypatch.setattr(runner, "_keep", lambda *a: (starts.append(a[-2]), keep(*a)))
    jax.tree.map(
        assert_array_equal, jaxsv.fit(jaxsv.SV(), Y, checkpoint=path).records, whole.records
    )
    assert set(starts) == {1000}


def test_an_interrupted_run_resumes_to_the_same_draws(whole, tmp_path, monkeypatch):
    path, keep = tmp_path / "run", runner._keep

    def interrupt(*arguments):
        keep(*arguments)
        if arguments[-1] > 1000:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(runner, "_keep", interrupt)
        with pytest.raises(KeyboardInterrupt):
            jaxsv.fit(jaxsv.SV(), Y, checkpoint=path)
    assert_resumes(whole, path, monkeypatch)
    with pytest.raises(ValueError, match="another model, data or settings"):
        jaxsv.fit(jaxsv.SV(), 2 * Y, checkpoint=path)
    with pytest.raises(ValueError, match="another model, data or settings"):
        jaxsv.fit(jaxsv.SV(priors={"sigma": dist.HalfNormal(1)}), Y, checkpoint=path)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(ValueError, match="damaged"):
        jaxsv.fit(jaxsv.SV(), Y, checkpoint=path)


@pytest.mark.costly
def test_a_killed_run_resumes_to_the_same_draws(whole, tmp_path, monkeypatch, pytestconfig):
    command = [sys.executable, "-c", KILLED, tmp_path / "run"]
    assert subprocess.run(command, cwd=pytestconfig.rootpath).returncode == -9
    assert_resumes(whole, tmp_path / "run", monkeypatch)


def test_a_checkpoint_knows_the_numbers_in_a_foreign_prior(tmp_path):
    def opened(mean):
        model = jaxsv.SV(priors={"sigma": dist.LogNormal(mean)})
        return checkpoints.for_results(tmp_path / "run", [model], jaxsv.samplers.Whitened(), (), ())

    opened(-1).write([np.ones(1)], [])
    assert opened(-1).found == [1]
    with pytest.raises(ValueError, match="other priors"):
        opened(-4)


def test_a_chain_that_turns_nan_is_reported_and_left_out(whole, monkeypatch):
    spoilt = jax.tree.map(np.array, whole.records)
    spoilt.draws["phi"][1, 700:] = np.nan
    monkeypatch.setattr(
        runner,
        "run_stretch",
        lambda _, now: now._replace(records=spoilt, iteration=now.schedule.iterations),
    )
    monkeypatch.setattr(Request, "next_schedule", lambda *_: None)
    with pytest.warns(jaxsv.ConvergenceWarning, match="Chain 1 turned NaN"):
        fit = jaxsv.fit(jaxsv.SV(), Y)
    assert_array_equal(fit.paths, whole.paths[[0, 2, 3]])
    assert not fit.converged
    spoilt.paths[:, 0, 0] = np.inf
    with pytest.raises(FloatingPointError, match="Every chain"):
        jaxsv.fit(jaxsv.SV(), Y)


def test_units_do_not_matter(whole):
    small = jaxsv.fit(jaxsv.SV(), Y / 100, seed=1)
    for ours, theirs in (
        (whole.draws["sigma"], small.draws["sigma"]),
        (whole.paths[..., 99], small.paths[..., 99] + np.log(1e4)),
    ):
        (first, error), (second, other) = map(oracle.mean_and_error, (ours, theirs))
        assert abs(first - second) < 4 * np.hypot(error, other)


@pytest.mark.costly
def test_everything_works_with_every_parameter_fixed(tmp_path):
    params = {"mu": -0.5, "phi": 0.9, "sigma": 0.3}
    model = jaxsv.SV(priors={name: priors.Fixed(value) for name, value in params.items()})
    jaxsv.fit(model, Y).save(tmp_path / "fit.nc")
    fit = jaxsv.load(tmp_path / "fit.nc")
    found = fit.log_evidence()
    assert found == pytest.approx((float(jaxsv.log_likelihood(model, params, Y)), 0))
    assert fit.converged
    assert fit.forecast(3).value_at_risk() > 0

"""What worked with a release still works: its names, its files and its manual's programs."""

import hashlib
import json
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import jaxsv
from jaxsv.inference.request import Request
from jaxsv.models.handling import with_sizes
from jaxsv.models.parameters.sizes import Sizes
from jaxsv.runtime.checkpoint import digest as digest_of
from jaxsv.storage import checkpoints, old_checkpoints
from jaxsv.storage.description import describe
from tests.released import interface

HERE = Path(__file__).parent
RELEASE = "d361577"
# What the version that wrote each file said of it.
ANSWERS = json.loads((HERE / "answers.json").read_text())


def breaks(then, now):
    (ordered, _), (now_ordered, _) = (
        text.replace("=", "").partition("*")[::2] for text in (then, now)
    )
    old, new = set(then.split()), set(now.split())
    lost = [word for word in old - new if f"{word}=" not in new]
    demanded = [word for word in new - old if word[-1] not in "=*"]
    return bool(lost or demanded or not now_ordered.startswith(ordered))


def test_every_name_argument_and_flag_is_still_there():
    now, then = interface.current(), json.loads(interface.RECORD.read_text())
    assert [name for name in then if name not in now or breaks(then[name], now[name])] == []


def test_the_check_sees_each_kind_of_break():
    assert not breaks("a b * c=", "a b= d= * c= e=")
    for now in ("b a * c=", "a b *", "a b * c", "a b * c= d", "a * b c="):
        assert breaks("a b * c=", now)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_saved_fit_opens_with_its_draws_dates_and_priors(name, tmp_path):
    first = jaxsv.load(HERE / name)
    first.save(tmp_path / "again.nc")
    for fit in (
        first,
        jaxsv.load(tmp_path / "again.nc"),
        jaxsv.load(HERE / name, model=first.model),
    ):
        params = {key: values[0, 0] for key, values in fit.draws.items()}
        assert fit.model.space().log_prior(params) == pytest.approx(ANSWERS[name]["log_prior"])
        assert np.sum(fit.paths) == pytest.approx(ANSWERS[name]["paths"])
        assert str(fit.y.index[-1]) == ANSWERS[name]["last"]


@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
def test_a_checkpoint_of_the_release_resumes(tmp_path):
    path, y = (
        shutil.copy(HERE / "checkpoint_1.npz", tmp_path),
        np.random.default_rng(0).normal(size=30),
    )
    counts = {"chains": 2, "warmup": 450, "draws": 100, "paths": 2}
    first, again = (jaxsv.fit(jaxsv.SV(), y, checkpoint=path, **counts).draws["phi"] for _ in "12")
    assert first[:, :50].mean() == pytest.approx(0.4626887547879837, 1e-12)  # the stored draws
    assert np.all(first[:, 50:].std(axis=1) > 0.05)
    assert np.array_equal(first, again)


@pytest.mark.costly
@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
@pytest.mark.parametrize(
    ("errors", "stored"), [("t", 0.5584768232224336), ("lognormal", 0.5458834754365061)]
)
def test_a_checkpoint_with_scales_as_states_resumes(tmp_path, errors, stored):
    path = shutil.copy(HERE / f"checkpoint_1_{errors}_leverage.npz", tmp_path)
    model, y = jaxsv.SV(errors=errors, leverage=True), np.random.default_rng(0).normal(size=30)
    fit = jaxsv.fit(model, y, checkpoint=path, chains=2, warmup=450, draws=100, paths=2)
    assert fit.draws["phi"][:, :50].mean() == pytest.approx(stored, 1e-12)
    assert np.all(fit.draws["phi"][:, 50:].std(axis=1) > 0.05)


@pytest.mark.costly
@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
def test_a_study_in_format_2_resumes(tmp_path):
    path = shutil.copy(HERE / "checkpoint_2_study.npz", tmp_path)
    stored = json.loads(np.load(path)["arr_0"].tobytes())
    given = jaxsv.SV(), {"mu": 0.0, "phi": 0.9, "sigma": 0.3}
    counts = {"n": 30, "warmup": 20, "draws": 20, "thin": 1, "checkpoint": path}
    for count in (3, 4):  # the second time, the file has today's format
        means = jaxsv.study(*given, replications=count, **counts).table["phi_mean"]
        assert means[:2].tolist() == [stored[number]["phi_mean"] for number in "01"]
        assert means.notna().all()
    with pytest.raises(ValueError, match="another model"):
        jaxsv.study(*given, replications=4, seed=1, **counts)


@pytest.mark.costly
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "warmup"), [("format_2_regression_in_units.nc", None), ("format_4_t_leverage.nc", 95)]
)
def test_a_saved_fit_takes_a_new_day(name, warmup):
    old = jaxsv.load(HERE / name)
    new = old.update(old.y.iloc[0], x=None if old.x is None else old.x.iloc[0].to_numpy())
    assert (len(new.y), new.priors) == (len(old.y) + 1, old.priors)
    assert new.settings.warmup == (warmup or old.settings.warmup)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["own-model", "composition", "likelihoods", "building-blocks", "forecasts", "priors"]
)
def test_the_released_manual_still_runs(page, tmp_path):
    shown = subprocess.run(
        ["git", "show", f"{RELEASE}:docs/{page}.md"], capture_output=True, cwd=HERE
    )
    if shown.returncode:
        pytest.skip("It needs the project's history.")
    blocks = re.findall(r"```python\n(.*?)```", shown.stdout.decode(), re.DOTALL)
    program = "\n".join(["import matplotlib; matplotlib.use('agg')", *blocks])
    assert subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == 0


@pytest.mark.parametrize(
    ("model", "scaled", "digest"),
    [
        (jaxsv.SV(leverage=True), False, "26a91a03d1b4"),
        (jaxsv.SV(constant=True), True, "174c2ddcdbf9"),
        (jaxsv.GARCH(), True, "d7a6f03b50d5"),
        (jaxsv.EGARCH(), True, "294e5c97beab"),
        (jaxsv.BEKK(assets=1), True, "0b9c76be4b69"),
        (jaxsv.FactorSV(factors=1), True, "ad10d9550c50"),
        (jaxsv.MSV(assets=2), False, "c7feed778183"),
        (jaxsv.MESV(assets=2), False, "2f2cc83db93c"),
    ],
)
def test_a_checkpoint_knows_each_family_as_38997a1_did(model, scaled, digest):
    model = with_sizes(model, Sizes((2.0,), ())) if scaled else model
    numbers = "Schedule(warmup=500, thin=1, path_thin=1), 4, 1000, 0"
    text = old_checkpoints.identity(model, jaxsv.samplers.Whitened(), numbers)
    assert hashlib.sha256(text.encode()).hexdigest().startswith(digest)


@pytest.mark.parametrize("begun", ["now", "under a former default", "in format 2"])
def test_a_checkpoint_keeps_the_default_prior_that_it_was_begun_under(tmp_path, begun):
    model, former = jaxsv.FactorSV(factors=1, assets=2), jaxsv.priors.SignedBeta(10, 3)
    data, path = model.prepare(np.random.default_rng(0).normal(size=(30, 2))), tmp_path / "run.npz"
    request = Request(jaxsv.samplers.Whitened(), 0, "auto", 1, 20, 20, 1, None, None, "float64")
    if begun == "in format 2":
        numbers = "Schedule(warmup=20, thin=1, path_thin=1), 1, 20, 0"
        run = digest_of(old_checkpoints.identity(model, request.sampler, numbers), data)
        np.savez(path, np.zeros(1), jaxsv_checkpoint=2, run=run, goal="(20, 1, None)", shape=[1])
    else:
        kept = checkpoints.for_fit(path, model, data, request)[1]
        if begun != "now":
            kept.about["priors"][0] = describe(model.space().priors | {"phi": former})
        del kept.about["parts"][0]["constant"]  # as if that option had come later
        kept.write([np.zeros(1)], [1])
    for _ in range(2):
        with warnings.catch_warnings(record=True, action="always") as said:
            found, kept = checkpoints.for_fit(path, model, data, request)
        assert (found.space().priors["phi"] == former) == bool(said) == (begun != "now")
        kept.write([np.zeros(1)], [1])
    with pytest.raises(ValueError, match="another model"):
        checkpoints.for_fit(path, jaxsv.FactorSV(factors=1, assets=2, leverage=True), data, request)

"""What worked with a release still works: its names, its files and its manual's programs."""

import hashlib
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxsv
from jaxsv.inference.request import Request
from jaxsv.jobs import checkpoints
from jaxsv.models.handling import with_sizes
from jaxsv.models.parameters.sizes import Sizes
from tests.released import interface

HERE = Path(__file__).parent
RELEASE = "d50846e"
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
    text = checkpoints.identity(model, jaxsv.samplers.Whitened(), numbers)
    assert hashlib.sha256(text.encode()).hexdigest().startswith(digest)


def test_a_checkpoint_keeps_the_default_prior_that_it_was_begun_under(tmp_path, monkeypatch):
    model = jaxsv.FactorSV(factors=1, assets=2)
    data = model.prepare(np.random.default_rng(0).normal(size=(30, 2)))
    request = Request(jaxsv.samplers.Whitened(), 0, "auto", 1, 20, 20, 1, None, None, "float64")

    def reopened(name):
        found, checkpoint = checkpoints.open_for(tmp_path / name, model, data, request)
        checkpoint.write([np.zeros(1)], [1])
        return found.space().priors["phi"]

    assert reopened("new.npz") == reopened("new.npz") != jaxsv.priors.SignedBeta(10, 3)
    with monkeypatch.context() as release:
        release.setattr(checkpoints, "supplied", lambda model, name, default: default)
        reopened("old.npz")
    for _ in range(2):
        with pytest.warns(UserWarning, match="former default"):
            assert reopened("old.npz") == jaxsv.priors.SignedBeta(10, 3)

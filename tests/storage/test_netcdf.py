import datetime
import errno
import os
import pickle
from pathlib import Path

import dateutil.tz
import h5py
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal

import jaxsv
from jaxsv import priors
from jaxsv.models.handling import in_units_of
from jaxsv.storage import netcdf
from tests import assets
from tests.made_up import fit_at

PARAMS = {"mu": 1.0, "phi": 0.8, "sigma": 0.4}
Y = pd.Series([0.3, np.nan, -3.0], name="€/$")
SAVED = Path(__file__).with_name("format_1.nc")


def round_trip(fit, folder, **options):
    fit.save(folder / "fit.nc")
    return jaxsv.load(folder / "fit.nc", **options)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(3),
        pd.bdate_range("2024-03-08", periods=3, tz="America/New_York", name="day"),
        pd.to_datetime(["2024-01-01", "2024-01-05", "2024-02-01"]),
        pd.period_range("2024Q1", periods=3, freq="Q"),
        pd.period_range("1650", periods=3, freq="Y"),
        pd.date_range("2300-01-01", periods=3, unit="s"),
        pd.Index(["a", "ü", "=c"]),
        pd.Index([datetime.date(2024, 1, day) for day in (1, 2, 3)]),
        pd.MultiIndex.from_tuples([(2023, 12), (2024, 1), (2024, 2)], names=["year", "month"]),
        pd.date_range("2024-03-30", periods=3, tz="dateutil/Europe/London"),
        pd.date_range("2024-03-30", periods=3, tz=dateutil.tz.tzoffset("IST", 19800)),
        pd.date_range("2024-03-30T00:00-05:00", periods=3),
        pd.timedelta_range("1min", periods=3, freq="min"),
        pd.CategoricalIndex(["a", "b", "c"]),
        pd.interval_range(0.5, 3.5),
        pd.Index([datetime.time(9, minute) for minute in range(3)]),
        pd.Index(pd.date_range("2024", periods=3).date, dtype="date32[pyarrow]"),
        pd.MultiIndex.from_product([["a"], pd.period_range("2024", periods=3, freq="M")]),
    ],
)
def test_labels_come_back(tmp_path, index):
    y = Y.set_axis(index)
    loaded = round_trip(fit_at(jaxsv.SV(), PARAMS, y, 0.5), tmp_path)
    assert_series_equal(pickle.loads(pickle.dumps(loaded)).y, y)


@pytest.mark.parametrize(
    "model", [jaxsv.SV(constant=True), jaxsv.GARCH(), jaxsv.EGARCH(), jaxsv.MSV(assets=4)], ids=repr
)
def test_scaled_priors_come_back_whatever_the_defaults_become(model, tmp_path, monkeypatch):
    y = 300 * np.random.default_rng(0).normal(size=(20, *model.observation_shape))
    scaled = in_units_of(model, model.prepare(y))
    params = scaled.space().constrain(np.zeros(scaled.space().size))[0]
    y = pd.DataFrame(y) if y.ndim == 2 else pd.Series(y)
    fit = fit_at(scaled, params, y, np.zeros(model.state_shape))
    assert round_trip(fit, tmp_path).model == scaled != model
    assert jaxsv.load(tmp_path / "fit.nc", model=model).model == scaled
    made_with = fit.priors
    monkeypatch.setattr(type(model), "data_sizes", None)
    assert jaxsv.load(tmp_path / "fit.nc").priors == made_with != fit.priors


def test_several_assets_come_back(tmp_path):
    shocks = jaxsv.MESV(assets=2).shock_prior()
    model = jaxsv.MESV(
        assets=2, unit=0.01, priors={shocks.names: shocks, "phi": [priors.SignedBeta(2, 1)] * 3}
    )
    fit = fit_at(model, assets.example(1, 2), pd.DataFrame({0: Y, "b": -Y}), np.ones(3))
    loaded = round_trip(fit, tmp_path)
    assert (loaded.model, loaded.settings, loaded.acceptance) == (
        model,
        fit.settings,
        fit.acceptance,
    )
    assert_frame_equal(loaded.correlation(), fit.correlation())
    assert_frame_equal(loaded.summary(), fit.summary())


def test_the_default_prior_of_many_assets_comes_back_when_it_is_given(tmp_path):
    old = jaxsv.load(SAVED.with_name("format_1_msv.nc"))
    params = {name: values[0, 0] for name, values in old.draws.items()}
    prior = jaxsv.MSV(assets=4).shock_prior()
    model = jaxsv.MSV(assets=4, priors={prior.names: prior})
    assert round_trip(fit_at(model, params, old.y, params["mu"]), tmp_path).model == model


def test_a_foreign_prior_is_left_out_but_can_be_given_back(tmp_path):
    model = jaxsv.SV(priors={"phi": dist.Uniform(0, 1)})
    loaded = round_trip(fit_at(model, PARAMS, Y, 0.5), tmp_path)
    assert loaded.forecast(2).returns.shape == (20, 2)
    with pytest.raises(ValueError, match="Load it with model="):
        loaded.log_evidence()
    assert jaxsv.load(tmp_path / "fit.nc", model=model).model == model


def test_format_1_still_opens():
    import arviz

    fit = jaxsv.load(SAVED)
    assert fit.model == jaxsv.SV(ar=1, regressors=1, priors={"phi": priors.SignedBeta(20, 1.5)})
    assert fit.settings.sampler == jaxsv.samplers.ASIS(exact=False)
    assert (str(fit.y.index[-1].date()), list(fit.x.columns), fit.paths.shape) == (
        "2018-12-31",
        ["trend"],
        (2, 5, 30),
    )
    assert fit.summary().loc["phi", "mean"] == pytest.approx(0.83605886)
    assert fit.volatility()["mean"].iloc[-1] == pytest.approx(1.78460977)
    assert fit.forecast(2, x=[1.0, 1.1]).returns.shape == (40, 2)
    assert len(fit.plot("trace").axes) == 10
    plt.close("all")
    assert_array_equal(arviz.from_netcdf(SAVED).posterior["phi"], fit.draws["phi"])


@pytest.mark.parametrize(
    ("kind", "log_prior"), [(jaxsv.MESV, -35.88006700214801), (jaxsv.MSV, -18.744417997834468)]
)
def test_four_assets_in_format_1_keep_the_prior_that_they_were_fitted_with(
    kind, log_prior, tmp_path
):
    path = SAVED.with_name(f"format_1_{kind.__name__.lower()}.nc")
    fit = jaxsv.load(path)
    params = {name: values[0, 0] for name, values in fit.draws.items()}
    for loaded in (fit, jaxsv.load(path, model=kind()), round_trip(fit, tmp_path)):
        assert_allclose(loaded.model.space().log_prior(params), log_prior)
    new = fit_at(kind(assets=4), params, fit.y, params["mu"])
    assert round_trip(new, tmp_path).model == kind(assets=4) != fit.model


@pytest.mark.parametrize(
    ("kind", "log_prior"), [(jaxsv.MESV, -54.519577022994994), (jaxsv.MSV, -17.484001000728487)]
)
def test_format_2_still_opens_with_its_prior(kind, log_prior):
    fit = jaxsv.load(SAVED.with_name(f"format_2_{kind.__name__.lower()}.nc"))
    params = {name: values[0, 0] for name, values in fit.draws.items()}
    assert_allclose(fit.model.space().log_prior(params), log_prior)
    assert fit.correlation().shape[0] == len(fit.y)


def test_damaged_and_newer_files_are_named(tmp_path):
    path, whole = tmp_path / "fit.nc", SAVED.read_bytes()
    flipped = bytearray(whole)
    flipped[whole.index(jaxsv.load(SAVED).draws["phi"].tobytes()) + 3] ^= 1
    for content in (whole[: len(whole) // 2], b"", b"date,close\n", flipped):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            jaxsv.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["jaxsv_format"] = netcdf.FORMAT + 1
    with pytest.raises(ValueError, match="newer jaxsv"):
        jaxsv.load(path)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    fit = fit_at(jaxsv.SV(), PARAMS, Y, 0.5)
    fit.save(tmp_path / "fit.nc")

    def fail(_):
        raise OSError(errno.ENOSPC, "disk full")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        fit.save(tmp_path / "fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]
    assert_allclose(jaxsv.load(tmp_path / "fit.nc").paths, 0.5)

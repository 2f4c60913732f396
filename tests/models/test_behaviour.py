"""A user's model may read anything, and must get neither a stale program nor another's file."""

import os

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsv
from jaxsv.models.behaviour import behaviour_of
from tests.made_up import fit_at

pytestmark = pytest.mark.tiny

PARAMS = {"mu": 0.0, "phi": 0.5, "sigma": 0.3}
Y = pd.Series(np.sin(np.arange(30.0)) + 0.1)


def setting():
    return float(os.environ["SETTING"])


class Shifted(jaxsv.SV):
    def observation(self, params, h, data):
        return super().observation(params, h + setting(), data)


class Tabled(jaxsv.SV):
    def transition(self, params, h, data):
        table = jnp.asarray(np.append(np.zeros(5000), setting()))
        return super().transition(params, h + table.sum() * data.x[-1], data)


class Prior:
    def log_prob(self, value):
        return -((value - setting()) ** 2)


@pytest.mark.parametrize(
    "model", [Shifted(errors="lognormal"), Tabled(regressors=2), jaxsv.SV(priors={"mu": Prior()})]
)
def test_the_digest_follows_a_setting_and_nothing_else(model, monkeypatch):
    found = []
    for value in "010":
        monkeypatch.setenv("SETTING", value)
        found.append(behaviour_of(model))
    assert found[0] == found[2] != found[1]


@pytest.mark.costly
def test_pure_functions_and_forecasts_follow_the_setting(monkeypatch):
    for value in (0, 2):
        monkeypatch.setenv("SETTING", str(value))
        expected = jaxsv.log_likelihood(jaxsv.SV(), PARAMS | {"mu": value}, Y, method="laplace")
        found = jaxsv.log_likelihood(Shifted(), PARAMS, Y, method="laplace")
        assert found == pytest.approx(expected)
        plain = fit_at(jaxsv.SV(), PARAMS, Y, 0.0).forecast().returns
        shifted = fit_at(Shifted(), PARAMS, Y, 0.0).forecast().returns
        assert shifted == pytest.approx(plain * np.exp(value / 2))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_saved_fit_knows_its_model(tmp_path, monkeypatch):
    monkeypatch.setenv("SETTING", "1")
    for name, model in (("users", Shifted()), ("ours", jaxsv.SV())):
        fit_at(model, PARAMS, Y, 0.2).save(tmp_path / name)
        assert jaxsv.load(tmp_path / name, model=model).model == model
        with pytest.raises(ValueError, match="other priors"):
            jaxsv.load(tmp_path / name, model=type(model)(priors={"mu": Prior()}))
    monkeypatch.setenv("SETTING", "1.01")
    for name, model in (("users", Shifted()), ("users", jaxsv.SV()), ("ours", Shifted())):
        with pytest.raises(ValueError, match="is not the model that"):
            jaxsv.load(tmp_path / name, model=model)

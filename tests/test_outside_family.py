"""A new family from outside the package: one file and one row, with public names alone.

It is the Beta-t-EGARCH of Harvey and Chakravarty (2008), with its own recursion and exact filter.
"""

import dataclasses
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsv
from jaxsv import priors
from jaxsv.cli import main
from jaxsv.families import Family, Filter, register
from jaxsv.models import Certain, Interval, Parameter, Recursive
from jaxsv.models.family import ROWS

pytestmark = [pytest.mark.tiny, pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")]

PARAMS = {"level": -0.3, "phi": 0.9, "kappa": 0.15}
FILTERED = []


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ScoreDriven(Recursive):
    nu: float = 6.0

    def parameters(self):
        return {
            "level": Parameter(Interval(), priors.Normal(0, 3)),
            "phi": Parameter(Interval(-1, 1), priors.SignedBeta(20, 1.5)),
            "kappa": Parameter(Interval(0), priors.HalfNormal(0.3)),
        }

    def initial(self, params):
        return Certain(params["level"])

    def observation(self, params, h, data):
        return dist.StudentT(self.nu, 0.0, jnp.exp(h / 2))

    def transition(self, params, h, data):
        score = (self.nu + 1) * data.y**2 / (self.nu * jnp.exp(h) + data.y**2) - 1
        news = params["kappa"] * jnp.where(data.observed, score, 0)
        return Certain(params["level"] + params["phi"] * (h - params["level"]) + news)

    def volatility(self, h):
        return super().volatility(h) * (self.nu / (self.nu - 2)) ** 0.5


class Exact(Filter):
    """The prediction is the next state itself."""

    def first(self, key, model, params):
        return model.initial(params).mean

    def start(self, key, model, posterior, recent):
        last = jax.tree.map(lambda values: values[-1], recent)
        onward = jax.vmap(lambda params, h: model.transition(params, h, last).mean)
        return posterior.draws, onward(posterior.draws, posterior.last_state)

    def update(self, key, model, params, prediction, day):
        FILTERED.append(type(model))
        score = jnp.where(
            day.observed, model.observation(params, prediction, day).log_prob(day.y), 0
        )
        onward = model.transition(params, prediction, day).mean
        return onward, (score, model.volatility(prediction), False)

    def sample(self, key, prediction, count):
        return jnp.full(count, prediction), jnp.full(count, 1 / count)


def refuse_huge_returns(model, y):
    if y.abs().max() > 1000:
        raise ValueError("These are not returns.")


ROW = Family(
    model=ScoreDriven,
    example=lambda: (ScoreDriven(), PARAMS),
    name="score",
    flags={"nu": "degrees of freedom"},
    filter=Exact,
    check_data=refuse_huge_returns,
)


@pytest.fixture(autouse=True, scope="module")
def _registered():
    register(ROW)
    yield
    del ROWS[ScoreDriven]


@pytest.fixture(scope="module")
def y():
    values = jaxsv.simulate(jax.random.key(0), *ROW.example(), 120).y
    return pd.Series(values, pd.bdate_range("2021-01-04", periods=120))


@pytest.fixture(scope="module")
def fit(y):
    return jaxsv.fit(ScoreDriven(nu=5.0), y, chains=1, warmup=0, draws=200)


def by_hand(y, level, phi, kappa, nu):
    """Each day's state, and the next one's."""
    h = [level]
    for value in y:
        score = (nu + 1) * value**2 / (nu * np.exp(h[-1]) + value**2) - 1
        h.append(level + phi * (h[-1] - level) + kappa * score)
    return np.array(h)


@pytest.mark.costly
def test_it_fits_and_forecasts(fit, y):
    assert fit.settings.sampler.name == "nuts"
    h = by_hand(y, **{name: draws[0] for name, draws in fit.draws.items()}, nu=5)
    assert_allclose(fit.paths[0].T, h[:-1], atol=1e-9)
    risk = fit.forecast(1).risk(0.95).iloc[0]
    chance = stats.t.cdf(-risk["value_at_risk"] / np.exp(h[-1] / 2), 5).mean()
    # The law is not normal, so the risk is from at least 32,000 plain draws.
    assert chance == pytest.approx(0.05, abs=4 * (0.05 * 0.95 / 32_000) ** 0.5)


@pytest.mark.costly
def test_its_own_filter_runs_the_backtest_of_a_subclass_too(y):
    class Child(ScoreDriven):
        pass

    model = Child(priors={name: priors.Fixed(value) for name, value in PARAMS.items()})
    table = jaxsv.backtest(model, y, window=115, refit=5, draws=8, warmup=0).table
    scale = np.exp(by_hand(y, **PARAMS, nu=6)[115:-1] / 2)
    assert Child in FILTERED
    assert_allclose(table["log_score"], stats.t.logpdf(y[115:], 6, scale=scale))
    assert_allclose(table["value_at_risk"], stats.t.ppf(0.99, 6, scale=scale), rtol=1e-5)


@pytest.mark.costly
def test_it_saves_and_loads_by_its_name(fit, tmp_path, monkeypatch):
    fit.save(path := tmp_path / "fit.nc")
    loaded = jaxsv.load(path)
    assert loaded.model == ScoreDriven(nu=5.0)
    assert_array_equal(loaded.forecast(2).returns, fit.forecast(2).returns)

    monkeypatch.delitem(ROWS, ScoreDriven)
    with pytest.raises(ValueError, match="register its family"):
        jaxsv.load(path)
    other = type(
        "ScoreDriven", (ScoreDriven,), {"initial": lambda _, params: Certain(params["phi"])}
    )
    monkeypatch.setitem(ROWS, other, dataclasses.replace(ROW, model=other))
    with pytest.raises(ValueError, match="is not the model"):
        jaxsv.load(path)


def test_its_flags_and_its_check_of_the_data_are_used(y, capsys):
    given = [f"--param={name}={value}" for name, value in PARAMS.items()]
    assert main(["simulate", "--model", "score", "--nu", "9", "-n", "120", "--json", *given]) == 0
    assert "ScoreDriven(nu=9.0)" in capsys.readouterr().out
    with pytest.raises(ValueError, match="not returns"):
        jaxsv.fit(ScoreDriven(), 1e4 * y)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"model": jaxsv.SV, "flags": None}, "has a SV already"),
        ({"name": "garch"}, "already named"),
        ({"flags": {"mu": "no such field"}}, "not a field"),
        ({"evidence": "bridge"}, "evidence must be"),
    ],
)
def test_a_bad_row_is_refused(changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        register(dataclasses.replace(ROW, **changes))
    assert ROWS[ScoreDriven] is ROW

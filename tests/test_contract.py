"""Every public call with every family of model: it works, or it refuses with a reason."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxsv
from jaxsv.cli.choices import model_from_flags
from jaxsv.cli.parser import parse
from jaxsv.models.family import ROWS
from jaxsv.priors import Fixed
from jaxsv.runtime import programs

pytestmark = [pytest.mark.tiny, pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")]

KEY, DAYS = jax.random.key(0), 150
SAMPLERS = (
    "whitened",
    "mixture",
    "asis",
    "centered",
    "noncentered",
    "block",
    "single_move",
    "nuts",
)
METHODS = ("grid", "laplace", "qml", "bootstrap", "auxiliary", "guided", "importance")
INTERWOVEN = {"asis", "centered", "noncentered"}
NONLINEAR = INTERWOVEN | {"mixture", "qml", "nuts"}
NO_PATH = set(SAMPLERS) - {"nuts"} | {"qml", "log_joint"}
SV = {"mu": -0.5, "phi": 0.9, "sigma": 0.3}
TWO = {"mu": -0.5, "phi": [0.95, 0.5], "sigma": [0.2, 0.3], "rho": [-0.4, -0.2]}

# What each row of the registry refuses, with its own example.
REFUSED = {
    "SV": INTERWOVEN | {"nuts"},
    "GeneralSV": INTERWOVEN | {"nuts"},
    "MESV": NONLINEAR | {"grid"},
    "MSV": NONLINEAR | {"grid"},
    "FactorSV": {*SAMPLERS[1:], *METHODS, "evidence"},
    **dict.fromkeys(["GARCH", "EGARCH", "BEKK"], NO_PATH),
}
FAMILIES = {kind.__name__: row for kind, row in ROWS.items() if kind.__module__.startswith("jaxsv")}
# The model, its parameters, and what it refuses.
CASES = {name: (*row.example(), REFUSED[name]) for name, row in FAMILIES.items()} | {
    "plain": (jaxsv.SV(priors={"mu": Fixed(-0.5)}), SV, {"nuts"}),
    "regression": (
        jaxsv.SV(errors="t", in_mean="sd", constant=True, ar=1),
        SV | {"nu": 8.0, "beta": 0.1, "coef": [0.1, 0.2]},
        {"qml", "nuts"},
    ),
    "components": (jaxsv.SV(components=2, leverage=True), TWO, INTERWOVEN | {"grid", "nuts"}),
    "random walk": (
        jaxsv.SV(random_walk=True, leverage=True),
        {"mu": -0.5, "sigma": 0.1, "rho": -0.4},
        INTERWOVEN | {"nuts"},
    ),
    "dependent": (
        jaxsv.SV(state_dependent=True, errors="lognormal", in_mean="variance", leverage=True),
        SV | {"rho": -0.4, "tau": 0.4, "beta": 0.1},
        NONLINEAR,
    ),
    "Johnson": (
        jaxsv.SV(errors="johnson", leverage=True),
        SV | {"rho": -0.4, "tail": 0.4, "skew": -0.5},
        NONLINEAR,
    ),
    "skew": (
        jaxsv.SV(errors="skew_t", leverage=True),
        SV | {"rho": -0.4, "nu": 10.0, "skew": -0.5},
        NONLINEAR,
    ),
}
IN_CI = {*FAMILIES, "plain"}


def test_every_public_model_has_a_row_and_every_row_a_public_name():
    public = {getattr(jaxsv, name) for name in jaxsv.__all__} - {jaxsv.Model}
    models = {kind for kind in public if isinstance(kind, type) and issubclass(kind, jaxsv.Model)}
    assert models == {row.model for row in FAMILIES.values()}
    assert all(isinstance(CASES[name][0], row.model) for name, row in FAMILIES.items())


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(name, marks=pytest.mark.costly if name in IN_CI else pytest.mark.slow)
        for name in CASES
    ],
)
def case(request):
    model, params, refused = CASES[request.param]
    simulation = jaxsv.simulate(KEY, model, params, DAYS)
    y = np.array(simulation.y)
    y.flat[[40, 41, 77]] = np.nan
    yield model, params, y, simulation.h, refused
    jax.clear_caches()
    programs.forget()


def dated(values):
    dates = pd.bdate_range("2020-01-01", periods=DAYS)
    return pd.Series(values, dates) if values.ndim == 1 else pd.DataFrame(values, dates, ["a", "b"])


@pytest.fixture(scope="module")
def fit(case):
    return jaxsv.fit(case[0], dated(case[2]), chains=2, warmup=200, draws=200, progress=False)


def test_densities(case):
    model, params, y, h, refused = case
    values = {}
    for name in ("log_joint", *METHODS):

        def call(name=name):
            if name == "log_joint":
                return jaxsv.log_joint(model, params, h, y)
            return jaxsv.log_likelihood(model, params, y, method=name, key=KEY)

        if name in refused:
            with pytest.raises(
                ValueError, match=r"cannot serve|needs a scalar|no latent path|has no likelihood"
            ):
                call()
        else:
            values[name] = float(call())
    assert np.all(np.isfinite(list(values.values())))
    # The estimates' sds are about 0.1 on so short a series.
    exact = [values[name] for name in ("grid", *METHODS[3:]) if name in values]
    assert not exact or np.ptp(exact) < 1


def test_the_other_pure_functions_trace_or_refuse(case):
    model, params, y, h, refused = case
    latent, likely = "log_joint" not in refused, "evidence" not in refused
    method = "laplace" if "grid" in refused else "grid"
    calls = [
        (likely, y.shape, lambda y: jaxsv.particle_filter(KEY, model, params, y).uniform),
        (latent and likely, h.shape, lambda y: jaxsv.path_mode(model, params, y).h),
        (likely, h.shape, lambda y: jaxsv.filter_states(model, params, y).variance),
        (likely, h.shape, lambda y: jaxsv.smooth_states(model, params, y).mean),
        (likely, (), lambda y: jaxsv.predictive_quantile(KEY, model, params, y, 0.01, horizon=2)),
        (likely, (), lambda y: jaxsv.posterior_mode(model, y, method=method).converged),
    ]
    for works, shape, call in calls:
        if works:
            assert jax.eval_shape(call, y).shape == shape
        else:
            with pytest.raises(ValueError, match="has no"):
                jax.eval_shape(call, y)


def test_samplers(case):
    model, params, y, _, refused = case
    for name in SAMPLERS:
        if name in refused:
            with pytest.raises(ValueError, match=r"cannot serve .* These can: auto"):
                jaxsv.fit(model, y, sampler=name)
            continue
        # The invariance tests run each kernel, so here it need only trace.
        algorithm = getattr(jaxsv.samplers, name)(model, y)
        state = jax.eval_shape(algorithm.step, KEY, jax.eval_shape(algorithm.init))[0]
        assert all(state.position[k].shape == np.shape(value) for k, value in params.items())
        chain = jax.eval_shape(lambda name=name: jaxsv.sample(KEY, model, y, sampler=name, draws=7))
        assert all(chain.draws[k].shape == (7, *np.shape(value)) for k, value in params.items())


def test_many_chains_trace_or_refuse(case):
    model, params, y, h, _ = case

    found = jax.eval_shape(lambda: jaxsv.sample_chains(KEY, model, y, chains=9, draws=7))
    assert all(found.draws[k].shape == (9, 7, *np.shape(value)) for k, value in params.items())
    assert found.paths.shape == (9, 7, *h.shape)


def test_a_fit_and_all_that_follows_from_it(case, fit, tmp_path):
    model, _, values, _, refused = case
    dates = (y := dated(values)).index
    forecast = fit.forecast(3)
    assert forecast.returns.shape == forecast.volatility.shape == (400, 3, *values.shape[1:])
    assert fit.volatility().index.equals(dates)
    for table in (fit.summary()[["mean", "sd"]], fit.volatility(), forecast.summary()):
        assert np.isfinite(table.to_numpy()).all()
    # A recursion's posterior is skewed here, and needs the default samples, which cost it little.
    fewer = {"samples": 500} if model.has_latent_path else {}
    assert "evidence" in refused or np.isfinite(fit.log_evidence(**fewer)).all()
    for figure in (fit.plot(), fit.plot("trace"), forecast.plot()):
        assert any(axes.has_data() for axes in figure.axes)
    plt.close("all")

    fit.save(tmp_path / "fit.nc")
    given = {} if type(model) in ROWS else {"model": model}
    loaded, posterior = jaxsv.load(tmp_path / "fit.nc", **given), fit.to_arviz().posterior
    assert type(loaded) is type(fit)
    assert_array_equal(loaded.forecast(3).returns, forecast.returns)
    for name, draws in fit.draws.items():
        assert_array_equal(posterior[name], draws)

    new = y.iloc[-2:].shift(2, freq="B")
    later = loaded.update(new, window=DAYS + 1, warmup=5, draws=10, progress=False)
    assert later.y.equals(pd.concat([y, new])[1:])
    assert later.paths.shape[:3] == (2, 10, DAYS + 1)
    assert np.isfinite(later.paths).all()
    if "evidence" in refused:
        with pytest.raises(ValueError, match="has no evidence"):
            jaxsv.compare({"one": fit})
    else:
        assert np.isfinite(fit.dic(samples=4)).all()


@pytest.mark.filterwarnings("error:.*could not follow", "ignore:Missing returns")
def test_risk_residuals_and_a_backtest_through_a_crash(case):
    model, _, values, *_ = case
    y, weights = values.copy(), [0.7, 0.3] if values.ndim == 2 else None
    y[-3] = -20 * np.nanstd(y)
    past = jaxsv.backtest(model, y, window=DAYS - 5, refit=5, weights=weights, draws=300, thin=1)
    table = past.table.reset_index(drop=True)
    assert np.isfinite(table.drop(columns="breach").to_numpy()).all()
    assert table["breach"][2]
    assert table["log_score"].idxmin() == 2

    fit = jaxsv.fit(model, dated(y), chains=2, warmup=200, draws=200, progress=False)
    forecast = fit.forecast(3, samples=50_000)
    for horizon in (1, 3):
        risk = forecast.risk(0.95, horizon, weights).iloc[0]
        total = forecast.returns[:, :horizon].sum(1).reshape(50_000, -1) @ (weights or [1])
        # Both have a simulation error, and that of the plain paths is the larger.
        error = 2**0.5 * (0.05 * 0.95 / 50_000) ** 0.5
        assert np.mean(total < -risk["value_at_risk"]) == pytest.approx(0.05, abs=4 * error)
    try:
        assert np.isfinite(fit.residuals(particles=2000).filter(like="volatility")).all(axis=None)
    except ValueError as error:  # so wild a day can leave EGARCH unstable at the mean of its draws
        if not (isinstance(model, jaxsv.EGARCH) and "not finite" in str(error)):
            raise


@pytest.mark.slow
def test_a_study(case):
    model, params, *_ = case
    counts = {"chains": 2, "warmup": 50, "draws": 50, "thin": 1, "progress": False}
    study = jaxsv.study(model, params, n=DAYS, replications=2, **counts)
    summary, free = study.summary(), set(params) - set(study.model.space().fixed)
    assert {name.partition("[")[0] for name in summary.index} == free
    assert np.isfinite(summary[["bias", "rmse", "coverage"]].to_numpy()).all()


@pytest.mark.parametrize("name", [name for name, row in FAMILIES.items() if row.name])
def test_the_command_builds_each_example_from_its_flags(name):
    row, model = FAMILIES[name], CASES[name][0]
    words = ["simulate", "--model", row.name]
    for option in row.flags:
        if value := getattr(model, option):
            words += [f"--{option.replace('_', '-')}", *[str(value)] * (value is not True)]
    assert model_from_flags(parse(words)) == model


def test_money_a_scenario_and_the_filtered_volatility(case, fit):
    y = case[2]
    held = {"positions": [7e5, -3e5] if y.ndim == 2 else [1e6], "unit": "%"}
    forecast = fit.forecast(3, given={"a": -1.0} if y.ndim == 2 else -1.0, samples=50_000)
    returns = forecast.returns.reshape(50_000, 3, -1)
    assert np.all(returns[:, 0, 0] == -1)
    parts = forecast.contributions(0.95, 3, **held)
    chance = np.mean(np.expm1(returns.sum(1) / 100) @ held["positions"] < -parts.sum().iloc[0])
    assert chance == pytest.approx(0.05, abs=4 * (2 * 0.05 * 0.95 / 50_000) ** 0.5)
    # On the last day the two kinds know the same, and differ by the parameters' uncertainty.
    last = [fit.volatility((0.5,), kind=kind).iloc[-1] for kind in ("filtered", "smoothed")]
    assert np.allclose(*last, rtol=0.25)

"""Simulation studies, against closed forms and against fits that are made one at a time."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import jaxsv
from jaxsv import priors
from jaxsv.api import studies
from jaxsv.cli import main
from jaxsv.inference import runner
from jaxsv.models.parameters.prior_draws import draw_prior
from tests import exact_filter, oracle, smoother

pytestmark = [pytest.mark.costly, pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")]

MODEL, TRUTH = jaxsv.SV(), {"mu": -0.9, "phi": 0.9, "sigma": 0.4}
SMALL = {"n": 60, "draws": 100, "warmup": 60, "progress": False}


@pytest.fixture(scope="module")
def found():
    return jaxsv.study(MODEL, TRUTH, replications=70, **SMALL)


@pytest.mark.parametrize("number", [0, 66])
def test_a_row_is_the_posterior_of_its_own_series(found, number):
    y = jaxsv.simulate(jax.random.fold_in(jax.random.key(0), number), MODEL, TRUTH, 60)
    fit, row = jaxsv.fit(MODEL, y.y, draws=5000, progress=False), found.table.iloc[number]
    assert row["last_h_truth"] == pytest.approx(y.h[-1])
    for name in ("phi", "sigma"):
        draws, size = fit.draws[name], row["ess"]
        mean, error = oracle.mean_and_error(draws)
        assert abs(row[f"{name}_mean"] - mean) < 4 * np.hypot(error, draws.std() / size**0.5)
        assert abs(row[f"{name}_rank"] - np.mean(draws < TRUTH[name])) < 4 * 0.5 / size**0.5


def test_only_what_falls_short_runs_on_and_the_rest_is_flagged(found):
    table = found.table
    with pytest.warns(jaxsv.ConvergenceWarning, match="of the 70 replications have not converged"):
        once = jaxsv.study(MODEL, TRUTH, replications=70, thin=1, **SMALL).table
    passed = (once["ess"] >= 80) & (once["r_hat"] <= 1.05)
    assert 0 < passed.sum() < 70
    assert once["converged"].equals(passed)
    assert_frame_equal(table[passed], once[passed])
    assert (table["iterations"][~passed] > 160).all()
    assert (table["converged"] | (table["iterations"] == 60 + 1600)).all()


def test_a_row_depends_on_neither_the_batches_nor_an_interruption(found, tmp_path, monkeypatch):
    start, begun, path = runner.start_chains, [], tmp_path / "study.npz"

    def interrupted(sampler, chains, *rest, **options):
        begun.append(len(chains))
        if len(begun) == 3:
            raise KeyboardInterrupt
        return start(sampler, chains, *rest, **options)

    monkeypatch.setattr(studies, "batch_limit", lambda *_: 3)
    monkeypatch.setattr(runner, "start_chains", interrupted)
    with pytest.raises(KeyboardInterrupt):
        jaxsv.study(MODEL, TRUTH, replications=9, checkpoint=path, **SMALL)
    longer = jaxsv.study(MODEL, TRUTH, replications=11, checkpoint=path, **SMALL)
    assert_frame_equal(longer.table, found.table[:11])
    assert sum(begun[3:]) == 2 * (11 - 6)
    with pytest.raises(ValueError, match="belongs to a run with another"):
        jaxsv.study(MODEL, TRUTH | {"phi": 0.8}, checkpoint=path, **SMALL)


def test_a_prior_as_the_truth_gives_uniform_ranks_and_another_prior_does_not():
    def model(centre):
        chosen = {"mu": priors.Normal(0, 1), "phi": priors.SignedBeta(12, 2.5)}
        return jaxsv.SV(priors=chosen | {"sigma": priors.RootInverseGamma(5, centre)})

    right = jaxsv.study(model(0.6), "prior", replications=300, **SMALL)
    summary = right.summary(0.8)
    assert (summary["p_value"] > 1e-4).all()
    assert (abs(summary["coverage"] - 0.8) < 4 * (0.8 * 0.2 / 300) ** 0.5).all()
    assert stats.kstest(right.table["mu_truth"], "norm").pvalue > 1e-4
    assert stats.kstest(right.table["last_h_rank"], "uniform").pvalue > 1e-4
    wrong = jaxsv.study(model(2.0), "prior", data_model=model(0.6), replications=100, **SMALL)
    assert wrong.summary()["p_value"]["sigma"] < 1e-4
    assert [axes.get_title("left") for axes in right.plot().axes] == list(TRUTH)
    assert right.plot("estimates").axes[0].get_xlabel() == "Truth"


def test_data_from_another_model_are_compared_where_the_names_agree():
    source, truth = jaxsv.SV(errors="t"), TRUTH | {"nu": 5.0}
    table = jaxsv.study(MODEL, truth, data_model=source, replications=3, **SMALL).table
    assert (table["phi_truth"] == 0.9).all()
    assert table["last_h_truth"].isna().all()
    garch = {"omega": 0.1, "alpha": 0.1, "gamma": 0.8}
    other = jaxsv.study(MODEL, garch, data_model=jaxsv.GARCH(), replications=3, **SMALL)
    assert other.summary()["mean"].notna().all()
    assert other.summary()[["bias", "rmse", "coverage"]].isna().all(axis=None)


def test_the_command_writes_the_same_rows(found, tmp_path, capsys):
    words = [f"--param={name}={value}" for name, value in TRUTH.items()]
    words += ["-n=60", "--draws=100", "--warmup=60", "--replications=3"]
    files = [f"--csv={tmp_path / 'rows.csv'}", f"--plot={tmp_path / 'means.png'}"]
    assert main(["study", *words, *files]) == 0
    assert "coverage" in capsys.readouterr().out
    written = pd.read_csv(tmp_path / "rows.csv", index_col=0, dtype={"breach": float})
    assert_frame_equal(written, found.table[:3])
    assert (tmp_path / "means.png").stat().st_size
    assert main(["study", *words, "--from-prior"]) == 2


def test_data_that_overflow_are_reported():
    with pytest.warns(jaxsv.ConvergenceWarning, match="2 of the 2 replications have no result"):
        lost = jaxsv.study(MODEL, TRUTH | {"mu": 3000.0}, replications=2, **SMALL)
    assert not lost.table["converged"].any()


def test_draws_from_the_prior_meet_the_constraints():
    model = jaxsv.SV(components=2, priors={"phi": priors.SignedBeta(1, 1), "mu": priors.Fixed(2)})
    keys = jax.random.split(jax.random.key(0), 2000)
    drawn = jax.vmap(lambda key: draw_prior(key, model.space()))(keys)
    assert (drawn["mu"] == 2).all()
    # The larger and the smaller of two uniform variables.
    for share, law in zip((drawn["phi"].T + 1) / 2, [(2, 1), (1, 2)], strict=True):
        assert stats.kstest(share, "beta", law).pvalue > 1e-4


def test_the_summary_and_its_errors_are_those_of_normal_estimates():
    count, rng = 40_000, np.random.default_rng(0)
    means = 0.9 + 0.03 + 0.04 * rng.normal(size=count)
    figures = {"truth": 0.9, "mean": means, "sd": 0.04, "rank": stats.norm.cdf(0.9, means, 0.04)}
    table = pd.DataFrame(figures).add_prefix("phi_").assign(converged=True)
    row = jaxsv.Study(MODEL, table, from_prior=False).summary(0.9).loc["phi"]
    covered = stats.norm.cdf(1.645 - 0.75) - stats.norm.cdf(-1.645 - 0.75)
    squares_sd = (2 * 0.04**4 + 4 * (0.03 * 0.04) ** 2) ** 0.5
    wanted = {
        "bias": (0.03, 0.04),
        "rmse": (0.05, squares_sd / (2 * 0.05)),
        "coverage": (covered, (covered * (1 - covered)) ** 0.5),
    }
    for name, (value, sd) in wanted.items():
        assert abs(row[name] - value) < 4 * sd / count**0.5
        assert_allclose(row[f"{name}_error"], sd / count**0.5, rtol=8 / count**0.5)


@pytest.mark.parametrize(
    ("model", "truth", "message"),
    [
        (MODEL, "priors", 'a dict of values by name, or "prior"'),
        (MODEL, TRUTH | {"phi": 1.2}, "phi must lie in"),
        (MODEL, {"mu": 0.0}, "lacks phi, sigma"),
        (jaxsv.MESV(assets=2), "prior", "cannot be drawn from the prior for"),
    ],
)
def test_a_bad_truth_is_named(model, truth, message):
    with pytest.raises(ValueError, match=message):
        jaxsv.study(model, truth, replications=2, **SMALL)


@pytest.mark.slow
def test_short_chains_seldom_fall_under_thirty_effective_draws():
    truth, counts = {"mu": -0.9, "phi": 0.95, "sigma": 0.3}, {"warmup": 200, "draws": 300}
    table = jaxsv.study(MODEL, truth, n=500, replications=1000, chains=1, thin=1, **counts).table
    assert np.mean(table["ess"] < 30) <= 0.01


@pytest.mark.slow
def test_skewed_errors_converge_near_the_bound_of_nu():
    truth = {"mu": -0.9, "phi": 0.95, "sigma": 0.3, "nu": 4.5, "skew": -0.5}
    counts = {"chains": 4, "warmup": 500, "draws": 1000}
    table = jaxsv.study(jaxsv.SV(errors="skew_t"), truth, n=2000, replications=4, **counts).table
    assert table["converged"].all()


def test_a_functions_data_are_scored_as_an_exact_filter_scores_them():
    def made_by(key):
        return jaxsv.simulate(key, MODEL, TRUTH, 61)

    def statistics(made, fit):
        return {"same": np.array_equal(fit.y, made.y), "last": fit.paths[..., -1].mean()}

    model = jaxsv.SV(priors={name: priors.Fixed(value) for name, value in TRUTH.items()})
    options = SMALL | {"draws": 1000, "replications": 3}
    found = jaxsv.study(model, data_model=made_by, statistics=statistics, **options)
    for number, row in found.table.iterrows():
        made = made_by(jax.random.fold_in(jax.random.key(0), number))
        last = exact_filter.one_state(np.asarray(made.y), **TRUTH).iloc[-1]
        means = smoother.smooth(np.asarray(made.y[:60]), **TRUTH)[1] @ smoother.NODES
        assert row["log_score"] == pytest.approx(last["log_score"], abs=0.08)
        assert (row["breach"], row["same"]) == (last["pit"] < 0.01, 1)
        assert row["path_error"] == pytest.approx(
            np.mean((means - np.asarray(made.h[:60])) ** 2) ** 0.5, rel=0.1
        )
    assert list(found.scores().index) == ["path_error", "log_score", "breach", "same", "last"]


def test_the_next_day_comes_from_the_datas_own_model():
    """With no shocks to speak of, the mean log score is minus the entropy of a normal."""
    calm = {"omega": 0.9, "alpha": 1e-3, "gamma": 0.1}
    found = jaxsv.study(MODEL, calm, data_model=jaxsv.GARCH(), replications=70, **SMALL).scores()
    assert (
        abs(found.at["log_score", "mean"] + stats.norm.entropy())
        < 4 * found.at["log_score", "error"]
    )
    assert found.at["path_error", "mean"] < 0.5

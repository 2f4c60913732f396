"""Simulation-based calibration: the truth's rank among the draws must be uniform.

In a pooled case, each draw is the first of a chain of its own, from `sample_chains`.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxsv
from benchmarks.tools.records import Row
from jaxsv import priors
from jaxsv.families.factor.sampler import pivotal
from jaxsv.models import Model
from jaxsv.models.parameters.prior_draws import draw_prior
from tests.general import SecondOrder

DATA_SETS, LENGTH, WARMUP, DRAWS, BINS = 500, 80, 100, 199, 10
PRIORS = {
    "mu": priors.Normal(0, 0.7),
    "phi": priors.SignedBeta(12, 2.5),
    "sigma": priors.RootInverseGamma(5, 0.6),
    "rho": priors.SignedBeta(5, 7),
    "nu": priors.Exponential(0.2, 3),
    "tau": priors.RootGamma(3, 8),
    "beta": priors.Normal(0.2, 0.3),
    "coef": priors.Normal(0, 0.25),
    "vol_coef": priors.Normal(0.2, 0.4),
    "xi": priors.Normal(-0.3, 0.4),
    "sigma_u": priors.RootInverseGamma(5, 2.0),
    "skew": priors.Normal(-0.5, 0.6),
    "tail": priors.Gamma(3, 8),
    "range_sign": priors.Normal(-0.2, 0.2),
    "range_size": priors.Normal(0.7, 0.2),
    "loadings": priors.Normal(0, 1),
    "corr": priors.SignedBeta(6, 5),
    "return_corr": priors.SignedBeta(5, 3),
}
RECURSIVE = {
    "omega": priors.Gamma(4, 20),
    "alpha": priors.Gamma(4, 25),
    "gamma": priors.Gamma(30, 45),
    "delta": priors.Normal(0.2, 0.1),
    "omega_corr": priors.SignedBeta(5, 3),
    "a": priors.Gamma(8, 25),
    "b": priors.Gamma(60, 75),
    "c": priors.Gamma(8, 25),
}
FAMILIES = {
    "plain": jaxsv.SV,
    "leverage": partial(jaxsv.SV, leverage=True),
    "t, leverage": partial(jaxsv.SV, errors="t", leverage=True),
    "lognormal": partial(jaxsv.SV, errors="lognormal"),
    "in-mean, leverage": partial(jaxsv.SV, in_mean="sd", leverage=True),
    "regression": partial(jaxsv.SV, constant=True, ar=1),
    "state-dependent, leverage": partial(jaxsv.SV, state_dependent=True, leverage=True),
    "components": partial(jaxsv.SV, components=2),
    "random walk, leverage": partial(jaxsv.SV, random_walk=True, leverage=True),
    "w, leverage": partial(jaxsv.SV, vol_regressors=2, leverage=True),
    "realized, leverage": partial(jaxsv.SV, realized=True, leverage=True),
    "skewed t, leverage": partial(jaxsv.SV, errors="skew_t", leverage=True),
    "Johnson, leverage, range": partial(
        jaxsv.SV, errors="johnson", leverage=True, realized="range"
    ),
    "GeneralSV": SecondOrder,
    "GARCH": jaxsv.GARCH,
    "EGARCH": jaxsv.EGARCH,
    "BEKK": partial(jaxsv.BEKK, assets=2),
    "MSV": partial(jaxsv.MSV, assets=2),
    "MESV": partial(jaxsv.MESV, assets=2),
    "FactorSV": partial(jaxsv.FactorSV, assets=16, factors=2, leverage=True, errors="t"),
}


def ranks_of_study(model: Model, sets: int) -> np.ndarray:
    """A row for each data set, and a column for each quantity that is monitored."""
    w = np.random.default_rng(0).normal(size=(LENGTH, model.w_columns)) if model.w_columns else None
    counts = {"chains": 1, "warmup": WARMUP, "draws": DRAWS, "progress": False}
    if isinstance(model, jaxsv.FactorSV):  # it mixes slowest, and the test needs independent draws
        counts |= {"warmup": 3 * WARMUP, "draws": 49, "thin": 16}
    with warnings.catch_warnings(action="ignore", category=jaxsv.ConvergenceWarning):
        found = jaxsv.study(model, "prior", n=LENGTH, replications=sets, w=w, **counts)
    return found.table.filter(regex="_rank$").dropna().to_numpy()


def ranks_of_pooled(model: Model, sets: int, chains: int = 19) -> np.ndarray:
    def one(keys: jax.Array) -> jax.Array:
        truth = draw_prior(keys[0], model.space())
        y = jnp.pad(jaxsv.simulate(keys[1], model, truth, LENGTH).y, (model.lags, 0))
        draws = jaxsv.sample_chains(keys[2], model, y, chains=chains, draws=1).draws
        below = [(draws[name][:, 0] < value).sum(0).ravel() for name, value in truth.items()]
        return (jnp.concatenate(below) + 0.5) / (chains + 1)

    return np.asarray(jax.lax.map(one, jax.random.split(jax.random.key(0), (sets, 3))))


def calibrate(case: str, family: str, rank: Callable, sets: int) -> Iterator[Row]:
    pivotal.FEWEST_OTHERS = 12  # so that a small factor model has lanes too
    model = FAMILIES[family]()
    table = RECURSIVE if family in ("GARCH", "EGARCH", "BEKK") else PRIORS
    if family == "skewed t, leverage":
        table = table | {"nu": priors.Exponential(0.2, 4)}
    if family == "FactorSV":  # a chain cannot turn a factor's sign, so its priors must not care
        table = table | {"rho": priors.SignedBeta(6, 6)}
    if family != "GeneralSV":
        model = FAMILIES[family](priors={name: table[name] for name in model.parameters()})
    ranks = rank(model, sets)
    counts = np.array([np.histogram(own, BINS, (0, 1))[0] for own in ranks.T])
    least = min(1, stats.chisquare(counts, axis=1).pvalue.min() * len(counts))
    covered = (np.abs(ranks - 0.5) < 0.45).mean(0)
    shares = " ".join(f"{100 * share:.1f}" for share in counts.sum(0) / counts.sum())
    cells = {"Family": case, "Percent of ranks in each tenth": shares, "p-value": f"{least:.3f}"}
    yield Row(cells | {"Coverage of 90% intervals": f"{covered.min():.3f} to {covered.max():.3f}"})


def cases() -> Iterator[tuple]:
    for family in FAMILIES:
        yield family, family, ranks_of_study, 300 if family == "FactorSV" else DATA_SETS
        if family in ("leverage", "t, leverage"):
            yield f"{family}, pooled", family, ranks_of_pooled, DATA_SETS


CASES = {own[0]: partial(calibrate, *own) for own in cases()}

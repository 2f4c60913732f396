"""Simulation-based calibration: the truth's rank among the draws must be uniform.

Usage: calibration.py [DATA_SETS] [FAMILY ...]
SEED in the environment gives other data sets. With POOLED=1, each draw is the first of a chain of
its own, from `sample_chains`.
"""

import os
import runpy
import sys
import warnings
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxsv
from jaxsv import priors
from jaxsv.families.factor.sampler import pivotal
from jaxsv.models import Model
from jaxsv.models.parameters.prior_draws import draw_prior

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
    "t": partial(jaxsv.SV, errors="t", leverage=True),
    "lognormal": partial(jaxsv.SV, errors="lognormal"),
    "in-mean": partial(jaxsv.SV, in_mean="sd", leverage=True),
    "regression": partial(jaxsv.SV, constant=True, ar=1),
    "state-dependent": partial(jaxsv.SV, state_dependent=True, leverage=True),
    "components": partial(jaxsv.SV, components=2),
    "random-walk": partial(jaxsv.SV, random_walk=True, leverage=True),
    "w": partial(jaxsv.SV, vol_regressors=2, leverage=True),
    "realized": partial(jaxsv.SV, realized=True, leverage=True),
    "skew-t": partial(jaxsv.SV, errors="skew_t", leverage=True),
    "general": runpy.run_path(str(Path(__file__).parents[1] / "tests/general.py"))["SecondOrder"],
    "GARCH": jaxsv.GARCH,
    "EGARCH": jaxsv.EGARCH,
    "BEKK": partial(jaxsv.BEKK, assets=2),
    "MSV": partial(jaxsv.MSV, assets=2),
    "MESV": partial(jaxsv.MESV, assets=2),
    "factor": partial(jaxsv.FactorSV, assets=16, factors=2, leverage=True, errors="t"),
}


def ranks_of_study(model: Model, sets: int, seed: int) -> np.ndarray:
    """A row for each data set, and a column for each quantity that is monitored."""
    w = np.random.default_rng(0).normal(size=(LENGTH, model.w_columns)) if model.w_columns else None
    counts = {"chains": 1, "warmup": WARMUP, "draws": DRAWS, "seed": seed, "progress": False}
    if isinstance(model, jaxsv.FactorSV):  # it mixes slowest, and the test needs independent draws
        counts |= {"warmup": 3 * WARMUP, "draws": 49, "thin": 16}
    with warnings.catch_warnings(action="ignore", category=jaxsv.ConvergenceWarning):
        found = jaxsv.study(model, "prior", n=LENGTH, replications=sets, w=w, **counts)
    print(*found.problems, end="\n" * bool(found.problems))
    return found.table.filter(regex="_rank$").dropna().to_numpy()


def ranks_of_pooled(model: Model, sets: int, seed: int, chains: int = 19) -> np.ndarray:
    def one(keys: jax.Array) -> jax.Array:
        truth = draw_prior(keys[0], model.space())
        y = jnp.pad(jaxsv.simulate(keys[1], model, truth, LENGTH).y, (model.lags, 0))
        draws = jaxsv.sample_chains(keys[2], model, y, chains=chains, draws=1).draws
        below = [(draws[name][:, 0] < value).sum(0).ravel() for name, value in truth.items()]
        return (jnp.concatenate(below) + 0.5) / (chains + 1)

    return np.asarray(jax.lax.map(one, jax.random.split(jax.random.key(seed), (sets, 3))))


def report(family: str, sets: int) -> None:
    model = FAMILIES[family]()
    table = RECURSIVE if family in ("GARCH", "EGARCH", "BEKK") else PRIORS
    if family == "skew-t":
        table = table | {"nu": priors.Exponential(0.2, 4)}
    if family == "factor":  # a chain cannot turn a factor's sign, so its priors must not care
        table = table | {"rho": priors.SignedBeta(6, 6)}
    if family != "general":
        model = FAMILIES[family](priors={name: table[name] for name in model.parameters()})
    rank = ranks_of_pooled if os.environ.get("POOLED") else ranks_of_study
    ranks = rank(model, sets, int(os.environ.get("SEED", 0)))
    counts = np.array([np.histogram(own, BINS, (0, 1))[0] for own in ranks.T])
    least = min(1, stats.chisquare(counts, axis=1).pvalue.min() * len(counts))
    covered = (np.abs(ranks - 0.5) < 0.45).mean(0)
    shares = " ".join(f"{100 * share:.1f}" for share in counts.sum(0) / counts.sum())
    figures = f"{shares} | {least:.3f} | {covered.min():.3f} to {covered.max():.3f}"
    print(f"{family:16}{figures}", flush=True)
    jax.clear_caches()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    pivotal.FEWEST_OTHERS = 12  # so that a small factor model has lanes too
    os.environ["JAXSV_CACHE"] = "off"  # which could not know of that
    print("Percent of ranks in each tenth | least Bonferroni p-value | coverage of 90% intervals")
    size = next((int(word) for word in sys.argv[1:] if word.isdigit()), DATA_SETS)
    for name in [word for word in sys.argv[1:] if not word.isdigit()] or FAMILIES:
        report(name, size)

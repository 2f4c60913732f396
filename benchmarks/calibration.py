"""Simulation-based calibration: the truth's rank among the draws must be uniform.

Usage: calibration.py [DATA_SETS] [FAMILY ...]
SEED in the environment gives other data sets. With EXPECTED=1 it prints, in place of the ranks, the
coverage that a perfect sampler would have if its draws were as autocorrelated as these. With
POOLED=1, each draw is the first of a chain of its own, from `sample_chains`.
"""

import os
import runpy
import sys
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxsv
from jaxsv import priors
from jaxsv.models import Model
from jaxsv.numerics.pytrees import take

DATA_SETS, LENGTH, BATCH = 500, 80, 25
WARMUP, DRAWS, THIN, BINS = 100, 19, 12, 10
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
    "w": partial(jaxsv.SV, vol_regressors=2, leverage=True),
    "realized": partial(jaxsv.SV, realized=True, leverage=True),
    "skew-t": partial(jaxsv.SV, errors="skew_t", leverage=True),
    "general": runpy.run_path(str(Path(__file__).parents[1] / "tests/general.py"))["SecondOrder"],
    "GARCH": jaxsv.GARCH,
    "EGARCH": jaxsv.EGARCH,
    "BEKK": partial(jaxsv.BEKK, assets=2),
    "MSV": partial(jaxsv.MSV, assets=2),
    "MESV": partial(jaxsv.MESV, assets=2),
    "factor": partial(jaxsv.FactorSV, assets=4, factors=2, leverage=True, errors="t"),
}


def draw_prior(key: jax.Array, model: Model, sets: int) -> dict[str, jax.Array]:
    """Draws that break a constraint are dropped, which is what the model does to its priors."""
    space, count = model.space(), 20 * sets
    drawn = {
        name: parameter.prior.sample(jax.random.fold_in(key, index), (count, *parameter.shape))
        for index, (name, parameter) in enumerate(space.parameters.items())
    }
    again = jax.jit(jax.vmap(lambda params: space.constrain(space.unconstrain(params, float))[0]))(
        drawn
    )
    valid = np.all(
        [np.isclose(again[k], drawn[k]).reshape(count, -1).all(1) for k in drawn], axis=0
    )
    return {name: values[valid][:sets] for name, values in drawn.items()}


def run(model: Model, draws: int, given: tuple[jax.Array, dict]) -> tuple[jax.Array, jax.Array]:
    """The draws and the truth, with the parameters' and the last state's elements end to end."""
    (first, second), truth = jax.random.split(given[0]), given[1]
    w = np.random.default_rng(0).normal(size=(LENGTH, model.w_columns)) if model.w_columns else None
    sim = jaxsv.simulate(first, model, truth, LENGTH, w=w)
    # A fit conditions on the first lags, so they must say nothing about the parameters.
    y = jnp.concatenate([jnp.zeros((model.lags, *model.observation_shape)), sim.y])
    options = {"w": w, "realized": sim.realized, "paths": 1}
    if os.environ.get("POOLED"):
        found = take(
            jaxsv.sample_chains(second, model, y, **options, chains=draws, draws=1), np.s_[:, 0]
        )
    else:
        found = jaxsv.sample(second, model, y, **options, warmup=WARMUP, draws=draws, thin=THIN)
    pairs = [*((found.draws[name], truth[name]) for name in truth), (found.last_state, sim.h[-1])]
    if isinstance(model, jaxsv.FactorSV):
        free = partial(free_of_labels, model)
        pairs = [(jax.vmap(free)(found.draws, found.last_state), free(truth, sim.h[-1]))]
    return (
        jnp.concatenate([own.reshape(draws, -1) for own, _ in pairs], axis=1),
        jnp.concatenate([value.ravel() for _, value in pairs]),
    )


def free_of_labels(model: jaxsv.FactorSV, params: dict, h: jax.Array) -> jax.Array:
    """What is the same for any order and signs of the factors, with the last day's covariances."""
    p, loadings = model.p, params["loadings"]
    matrices = [m[np.triu_indices(p)] for m in (loadings @ loadings.T, model.covariance(params, h))]
    own = [
        part
        for values in (params["phi"], params["sigma"])
        for part in (values[:p], jnp.sort(values[p:]))
    ]
    return jnp.concatenate([*matrices, *own, params["mu"], params["rho"][:p], params["nu"][None]])


def expected_coverage(draws: np.ndarray) -> np.ndarray:
    """Each set's and quantity's: a chain's second half stands for the truth, and then its first."""
    halves, shares = np.split(draws, 2, axis=1), []
    for own, other in (halves, halves[::-1]):
        for window in np.split(own, own.shape[1] // DRAWS, axis=1):
            low, high = window.min(1, keepdims=True), window.max(1, keepdims=True)
            shares.append(((low < other) & (other < high)).mean(1))
    return np.mean(shares, axis=0)


def report(family: str, sets: int) -> None:
    model, expected = FAMILIES[family](), bool(os.environ.get("EXPECTED"))
    table = RECURSIVE if family in ("GARCH", "EGARCH", "BEKK") else PRIORS
    if family == "skew-t":
        table = table | {"nu": priors.Exponential(0.2, 4)}
    if family == "factor":  # a chain cannot turn a factor's sign, so its priors must not care
        table = table | {"rho": priors.SignedBeta(6, 6)}
    if family != "general":
        model = FAMILIES[family](priors={name: table[name] for name in model.parameters()})
    # In a batch, every tree of NUTS would cost as much as the deepest.
    batch = None if table is RECURSIVE or family == "factor" or os.environ.get("POOLED") else BATCH
    prior_key, key = jax.random.split(jax.random.key(int(os.environ.get("SEED", 0))))
    study = partial(
        jax.lax.map, partial(run, model, DRAWS * (4 if expected else 1)), batch_size=batch
    )
    found = jax.jit(study)((jax.random.split(key, sets), draw_prior(prior_key, model, sets)))
    draws, truth = map(np.array, found)
    if expected:
        shares = expected_coverage(draws).mean(1)
        print(f"{family:16}expected coverage {shares.mean():.4f} ({stats.sem(shares):.4f})")
        return
    ranks = (draws < truth[:, None]).sum(1)
    counts = np.array([np.bincount(own * BINS // (DRAWS + 1), minlength=BINS) for own in ranks.T])
    least = min(1, stats.chisquare(counts, axis=1).pvalue.min() * len(counts))
    covered = ((ranks > 0) & (ranks < DRAWS)).mean(0)
    shares = " ".join(f"{100 * share:4.1f}" for share in counts.sum(0) / counts.sum())
    print(
        f"{family:16}{shares} | {least:.3f} | {covered.min():.3f} to {covered.max():.3f}",
        flush=True,
    )
    by_set = ((ranks > 0) & (ranks < DRAWS)).mean(1)
    print(f"{'':16}mean {by_set.mean():.4f} ({stats.sem(by_set):.4f}), by quantity:", covered)
    jax.clear_caches()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print("Percent of ranks in each tenth | least Bonferroni p-value | coverage of 90% intervals")
    size = next((int(word) for word in sys.argv[1:] if word.isdigit()), DATA_SETS)
    for name in [word for word in sys.argv[1:] if not word.isdigit()] or FAMILIES:
        report(name, size)

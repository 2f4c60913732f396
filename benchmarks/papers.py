"""Rerun the papers' simulation designs, and print our figures beside theirs.

Usage: papers.py [FOLDER]. With FOLDER/data/ehy_*.csv it also prints the in-mean paper's Table 5.
A star marks a figure that is off by more than a factor of two.
"""

import sys
import warnings
from pathlib import Path

import jax
import numpy as np
from reference import load_series

import jaxsv
from jaxsv import priors, samplers
from jaxsv.samplers.base import Sampler

FLAT = priors.SignedBeta(1, 1)
IN_MEAN_PRIORS = {
    "mu": priors.Normal(0, 1000),
    "phi": FLAT,
    "sigma": priors.RootInverseGamma(0.0005, 0.0005),
    "beta": priors.Normal(0, 1),
}
# Means and sds of φ, σ and ρ, by the true ρ.
LEVERAGE_POSTERIORS = {
    -0.3: ((0.9686, 0.1644, -0.4338), (0.0121, 0.0264, 0.1301)),
    -0.6: ((0.9685, 0.1681, -0.6501), (0.0112, 0.026, 0.0996)),
    -0.9: ((0.9592, 0.1688, -0.8515), (0.0101, 0.024, 0.0627)),
}
# Means, sds and inefficiency factors of μ, φ, σ, ρ and β.
TABLE_5 = {
    "tb": (
        (-1.882, 0.92, 0.69, -0.544, 0.651),
        (0.623, 0.024, 0.099, 0.139, 0.074),
        (109, 72, 105, 116, 45),
    ),
    "dgs": (
        (-3.824, 0.901, 0.923, 0.062, 0.735),
        (0.641, 0.04, 0.13, 0.132, 0.075),
        (130, 156, 175, 151, 52),
    ),
    "aaa": (
        (3.699, 0.982, 0.196, -0.305, 0.44),
        (0.882, 0.015, 0.055, 0.13, 0.057),
        (86, 65, 79, 41, 12),
    ),
}


def simulated(model: jaxsv.SV, seed: int = 0, **params: float) -> np.ndarray:
    wanted = {name: params[name] for name in model.parameters()}
    return np.asarray(jaxsv.simulate(jax.random.key(seed), model, wanted, 1000).y)


def like_theirs(model: jaxsv.SV, means: tuple, sds: tuple, **params: float) -> np.ndarray:
    """Of 30 simulated series, the one whose posterior of (φ, σ, ρ) is nearest to the paper's.

    The figures depend on the posterior far more than on the true values: one series in a few has
    mass near ρ = −1 or σ = 0, where they are many times larger.
    """

    def distance(y: np.ndarray) -> float:
        draws = run(model, y, "auto", 1000).draws
        ours = np.array([draws[name].mean() for name in ("phi", "sigma", "rho")])
        return float(np.sum(((ours - means) / sds) ** 2))

    return min((simulated(model, seed, **params) for seed in range(30)), key=distance)


def log_weight_spread(fit: jaxsv.Fit, theirs: float) -> str:
    """The sd, and the one that the quartiles imply, which a few extreme draws do not move."""
    logs = np.asarray(fit.to_arviz().sample_stats["log_weight"])
    robust = np.diff(np.quantile(logs, [0.25, 0.75]))[0] / 1.349
    return f"{beside(logs.std(), theirs)}, from the quartiles {robust:.2f}"


def run(model: jaxsv.SV, y: np.ndarray, sampler: Sampler | str, draws: int) -> jaxsv.Fit:
    return jaxsv.fit(model, y, sampler=sampler, chains=2, draws=draws // 2, progress=False)


def beside(ours: float, theirs: float) -> str:
    digits = 0 if ours >= 100 else 1 if ours >= 3 else 3
    return f"{ours:.{digits}f} ({theirs:g}){'' if 0.5 <= ours / theirs <= 2 else '*'}"


def print_factors(title: str, fit: jaxsv.Fit, **theirs: float) -> None:
    """`scale` is exp(μ/2), which two of the papers report in place of μ."""
    draws = fit.draws | {"scale": np.exp(fit.draws["mu"] / 2)}
    factors = {name: jaxsv.inefficiency_factor(draws[name]).mean() for name in theirs}
    cells = (f"{name} {beside(factors[name], theirs[name])}" for name in theirs)
    print(f"  {title:26}", *cells, sep="  ", flush=True)


def leverage_paper() -> None:
    print("Omori, Chib, Shephard and Nakajima (2007): ours (theirs)")
    given = {
        "mu": priors.Normal(0, 1),
        "phi": priors.SignedBeta(20, 1.5),
        "sigma": priors.RootInverseGamma(2.5, 0.025),
    }
    truth = {"mu": 2 * np.log(0.65), "phi": 0.97, "sigma": 0.15}
    plain = jaxsv.SV(priors=given)
    for components, theirs in ((7, 0.92), (10, 0.05)):
        sampler = samplers.Mixture(exact=False, components=components, offset=1e-4)
        fit = run(plain, simulated(plain, **truth), sampler, 5000)
        print(f"  sd of log-weights, {components} components: {log_weight_spread(fit, theirs)}")
    model = jaxsv.SV(leverage=True, priors=given | {"rho": FLAT})
    names = ("phi", "sigma", "rho", "scale")
    for rho, spread, mixture, single in (
        (-0.3, 0.41, (8.4, 10.1, 6.8, 2.1), (599, 1350, 621, 74)),
        (-0.6, 0.83, (7.4, 7.8, 7.2, 3.1), (1428, 1723, 2591, 384)),
        (-0.9, 1.73, (8.7, 11.2, 14.7, 5.3), (1167, 5928, 8405, 510)),
    ):
        y = like_theirs(model, *LEVERAGE_POSTERIORS[rho], **truth, rho=rho)
        fit = run(model, y, samplers.Mixture(exact=False, offset=1e-4), 10_000)
        print(f"  sd of log-weights, ρ = {rho}: {log_weight_spread(fit, spread)}")
        print_factors(f"mixture, ρ = {rho}", fit, **dict(zip(names, mixture, strict=True)))
        fit = run(model, y, "single_move", 250_000)
        print_factors(f"single_move, ρ = {rho}", fit, **dict(zip(names, single, strict=True)))


def block_paper() -> None:
    print("Omori and Watanabe (2008)")
    truth = {"mu": 0.0, "sigma": 0.1, "rho": -0.5}
    covariance = np.array([[1, -0.05], [-0.05, 0.01]])
    wishart = priors.Wishart(0.01, np.linalg.inv(0.01 * covariance))
    given = {"phi": priors.SignedBeta(20, 1.5), wishart.names: wishart}
    model = jaxsv.SV(leverage=True, priors=given)
    y = like_theirs(model, (0.984, 0.08, -0.387), (0.011, 0.026, 0.206), **truth, phi=0.97)
    fit = run(model, y, samplers.Block(knots=40), 50_000)
    print_factors("block", fit, phi=260, scale=279, sigma=433, rho=69)
    rates = fit.acceptance["accept_reject_acceptance"], fit.acceptance["path_acceptance"]
    print(f"  acceptance: accept-reject {beside(rates[0], 0.954)}, path {beside(rates[1], 0.962)}")
    fit = run(model, y, "single_move", 250_000)
    print_factors("single_move", fit, phi=2199, scale=103, sigma=3507, rho=1038)
    model = jaxsv.SV(leverage=True, state_dependent=True, priors=given)
    y = like_theirs(model, (0.944, 0.129, -0.415), (0.019, 0.025, 0.117), **truth, phi=0.95)
    fit = run(model, y, samplers.Block(knots=30), 50_000)
    print_factors("block, state-dependent", fit, phi=193, scale=86, sigma=332, rho=116)


def interweaving_thesis() -> None:
    print("Albrecht (2017), which plots autocorrelations and gives no factors")
    given = {
        "mu": priors.Normal(-10, 10**0.5),
        "phi": priors.SignedBeta(40, 80 / 1.98 - 40),
        "sigma": priors.HalfNormal(0.1),
    }
    model = jaxsv.SV(priors=given)
    y = simulated(model, mu=-10.0, phi=0.98, sigma=0.1)
    for name in ("centered", "noncentered", "asis"):
        factors = (
            run(model, y, name, 100_000).diagnostics()["inefficiency"].groupby("parameter").mean()
        )
        print(f"  {name:26}", *(f"{key} {value:.3g}" for key, value in factors.items()), sep="  ")


def in_mean_paper() -> None:
    print("Hiraki, Chib and Omori (2024)")
    model = jaxsv.SV(in_mean="sd", priors=IN_MEAN_PRIORS)
    for beta, *tables in (
        (0.3, (17, 15, 13, 1), (24, 29, 41, 3)),
        (0.5, (18, 13, 13, 3), (48, 53, 89, 12)),
        (0.7, (31, 23, 15, 5), (84, 110, 139, 37)),
    ):
        y = simulated(model, mu=0.0, phi=0.97, sigma=0.3, beta=beta)
        for exact, factors in enumerate(tables):
            fit = run(
                model, y, samplers.Mixture(exact=bool(exact), offset=1e-7), 10_000 * (1 + 2 * exact)
            )
            theirs = dict(zip(model.parameters(), factors, strict=True))
            print_factors(f"Algorithm {1 + exact}, β = {beta}", fit, **theirs)


def yields_table(folder: Path) -> None:
    print("Its Table 5: mean, sd and 95% interval by auto, and the inefficiency of mixture")
    model = jaxsv.SV(leverage=True, in_mean="sd", priors=IN_MEAN_PRIORS | {"rho": FLAT})
    for series, rows in TABLE_5.items():
        y = load_series(folder, f"ehy_{series}")
        fit, mixture = run(model, y, "auto", 40_000), run(model, y, "mixture", 60_000)
        for (name, ours), mean, sd, factor in zip(fit.summary().iterrows(), *rows, strict=True):
            print(
                f"  {series:4}{name:6}{ours['mean']:7.3f} ({mean:6.3f})  "
                f"sd {beside(ours['sd'], sd):16}[{ours['2.5%']:6.3f}, {ours['97.5%']:6.3f}]  "
                f"Pr(+) {np.mean(fit.draws[name] > 0):.3f}  "
                f"IF {beside(jaxsv.inefficiency_factor(mixture.draws[name]).mean(), factor)}"
            )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jaxsv.ConvergenceWarning)  # slow mixing is the subject here
    warnings.filterwarnings("ignore", r"\s*ArviZ")
    for paper in (leverage_paper, block_paper, interweaving_thesis, in_mean_paper):
        paper()
        jax.clear_caches()
    if len(sys.argv) > 1:
        yields_table(Path(sys.argv[1]))

"""Rerun the papers' simulation designs, and print our figures beside theirs.

Usage: papers.py FOLDER [PART ...], where FOLDER holds data/ehy_*.csv. A cell is the median and the
range over the series of `SEEDS`, and then the paper's figure, with a star if that lies outside.
"""

import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import examples
import jax
import numpy as np
from reference import load_series

import jaxsv
from jaxsv import priors, samplers
from jaxsv.inference.chain import Records, make_schedule
from jaxsv.inference.sampling import run_chain
from jaxsv.models import arguments
from jaxsv.samplers.base import Sampler

SEEDS = range(7)
FLAT = priors.SignedBeta(1, 1)
IN_MEAN_PRIORS = {
    "mu": priors.Normal(0, 1000),
    "phi": FLAT,
    "sigma": priors.RootInverseGamma(0.0005, 0.0005),
    "beta": priors.Normal(0, 1),
}
# By the number of blocks: the inefficiencies of φ, the scale, σ, ρ and α_500; two acceptance rates.
BLOCK_TABLES = {
    5: (314, 527, 465, 173, 264, 0.820, 0.817),
    10: (329, 154, 539, 179, 134, 0.878, 0.886),
    20: (221, 312, 395, 267, 143, 0.926, 0.935),
    30: (254, 449, 453, 252, 237, 0.946, 0.955),
    40: (260, 279, 433, 69, 139, 0.954, 0.962),
    50: (186, 681, 323, 302, 305, 0.964, 0.972),
    100: (347, 684, 525, 235, 394, 0.981, 0.986),
    200: (599, 1898, 687, 193, 1183, 0.990, 0.993),
}
# The medians of Tables 4 to 7 for μ, φ, σ, ρ, the shocks' correlations and H_2000.
MESV_TABLES = {
    "multi": (samplers.Block(knots=200, accept_reject=False), (12, 219, 362, 72, 184, 7)),
    "multi DR": (samplers.Block(knots=200, delayed_rejection=5), (6, 202, 311, 49, 130, 5)),
    "single": (samplers.SingleMove(), (190, 436, 709, 169, 186, 92)),
    "single DR": (samplers.SingleMove(delayed_rejection=5), (39, 349, 534, 131, 353, 74)),
    "mixed DR": (
        samplers.Block(knots=200, delayed_rejection=5, single_move_share=0.9),
        (21, 223, 310, 69, 201, 27),
    ),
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


def series(model: jaxsv.SV, **params: float) -> list[np.ndarray]:
    keys = map(jax.random.key, SEEDS)
    return [np.asarray(jaxsv.simulate(key, model, params, 1000).y) for key in keys]


def run(model: jaxsv.Model, y: np.ndarray, sampler: Sampler, draws: int) -> Records:
    """One chain, with a tenth as many iterations of burn-in. It keeps the middle day's state."""
    schedule, middle = make_schedule(draws // 10, draws, 1, 1), np.int32(len(y) // 2 - 1)
    given = arguments.as_data(model, y)
    return jax.device_get(run_chain(sampler, jax.random.key(0), *given, middle, schedule))


def factors(chain: Records, names: Iterable[str]) -> dict[str, float]:
    """Two papers report the `scale` exp(μ/2) in place of μ, and their `state` is h − μ."""
    mu = chain.draws["mu"]
    draws = chain.draws | {"scale": np.exp(mu / 2), "state": chain.last_state - mu}
    return {name: jaxsv.inefficiency_factor(draws[name]) for name in names}


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}" if value >= 1 else f"{value:.3g}"


def print_row(title: str, found: Sequence[Mapping[str, float]], theirs: Sequence[float]) -> None:
    cells = []
    for name, published in zip(found[0], theirs or [None] * len(found[0]), strict=True):
        low, median, high = np.quantile([own[name] for own in found], [0, 0.5, 1])
        cells.append(f"{figure(median)} [{figure(low)}, {figure(high)}]")
        if published is not None:
            cells[-1] += f" ({published:,g}){'' if low <= published <= high else '*'}"
    print(f"| {title} |", " | ".join(cells), "|", flush=True)


def leverage() -> None:
    print("Omori, Chib, Shephard and Nakajima (2007): phi, sigma, rho, scale, sd of log-weights")
    given = {
        "mu": priors.Normal(0, 1),
        "phi": priors.SignedBeta(20, 1.5),
        "sigma": priors.RootInverseGamma(2.5, 0.025),
    }
    truth = {"mu": 2 * np.log(0.65), "phi": 0.97, "sigma": 0.15}
    plain = jaxsv.SV(priors=given)
    for components, theirs in ((7, 0.92), (10, 0.05)):
        sampler = samplers.Mixture(exact=False, components=components, offset=1e-4)
        chains = (run(plain, y, sampler, 3000) for y in series(plain, **truth))
        found = [{"sd": chain.log_weights.std()} for chain in chains]
        print_row(f"{components} components", found, [theirs])
    model = jaxsv.SV(leverage=True, priors=given | {"rho": FLAT})
    names, sampler = ("phi", "sigma", "rho", "scale"), samplers.Mixture(exact=False, offset=1e-4)
    for rho, mixture, single in (
        (-0.3, (8.4, 10.1, 6.8, 2.1, 0.41), (599, 1350, 621, 74)),
        (-0.6, (7.4, 7.8, 7.2, 3.1, 0.83), (1428, 1723, 2591, 384)),
        (-0.9, (8.7, 11.2, 14.7, 5.3, 1.73), (1167, 5928, 8405, 510)),
    ):
        made = series(model, **truth, rho=rho)
        chains = (run(model, y, sampler, 5000) for y in made)
        found = [factors(chain, names) | {"sd": chain.log_weights.std()} for chain in chains]
        print_row(f"mixture, {rho}", found, mixture)
        found = [factors(run(model, y, samplers.SingleMove(), 50_000), names) for y in made]
        print_row(f"single_move, {rho}", found, single)


def blocks() -> None:
    print("Omori and Watanabe (2008): phi, scale, sigma, rho, state, two acceptance rates")
    truth, names = {"mu": 0.0, "sigma": 0.1, "rho": -0.5}, ("phi", "scale", "sigma", "rho")
    wishart = priors.Wishart(0.01, np.linalg.inv(0.01 * np.array([[1, -0.05], [-0.05, 0.01]])))
    given = {"phi": priors.SignedBeta(20, 1.5), wishart.names: wishart}
    model = jaxsv.SV(leverage=True, priors=given)
    made = series(model, **truth, phi=0.97)
    for knots, theirs in BLOCK_TABLES.items():
        chains = (run(model, y, samplers.Block(knots=knots), 20_000) for y in made)
        found = [
            factors(chain, (*names, "state"))
            | {"screened": chain.info[0].mean(), "accepted": chain.info[1].mean()}
            for chain in chains
        ]
        print_row(f"{knots} blocks", found, theirs)
    found = [factors(run(model, y, samplers.SingleMove(), 50_000), names) for y in made]
    print_row("single_move", found, (2199, 103, 3507, 1038))
    model = jaxsv.SV(leverage=True, state_dependent=True, priors=given)
    made = series(model, **truth, phi=0.95)
    found = [factors(run(model, y, samplers.Block(knots=30), 20_000), names) for y in made]
    print_row("state-dependent, 30 blocks", found, (193, 86, 332, 116))


def interweaving() -> None:
    print("Albrecht (2017), which plots autocorrelations and gives no factors: mu, phi, sigma")
    given = {
        "mu": priors.Normal(-10, 10**0.5),
        "phi": priors.SignedBeta(40, 80 / 1.98 - 40),
        "sigma": priors.HalfNormal(0.1),
    }
    model = jaxsv.SV(priors=given)
    made = series(model, mu=-10.0, phi=0.98, sigma=0.1)
    for sampler in (samplers.Centered(), samplers.Noncentered(), samplers.ASIS()):
        print_row(sampler.name, [factors(run(model, y, sampler, 30_000), given) for y in made], ())


def in_mean() -> None:
    print("Hiraki, Chib and Omori (2024): mu, phi, sigma, beta")
    model = jaxsv.SV(in_mean="sd", priors=IN_MEAN_PRIORS)
    for beta, *tables in (
        (0.3, (17, 15, 13, 1), (24, 29, 41, 3)),
        (0.5, (18, 13, 13, 3), (48, 53, 89, 12)),
        (0.7, (31, 23, 15, 5), (84, 110, 139, 37)),
    ):
        made = series(model, mu=0.0, phi=0.97, sigma=0.3, beta=beta)
        for exact, theirs in enumerate(tables):
            sampler = samplers.Mixture(exact=bool(exact), offset=1e-7)
            chains = (run(model, y, sampler, 10_000 if exact else 2000) for y in made)
            found = [factors(chain, IN_MEAN_PRIORS) for chain in chains]
            print_row(f"Algorithm {1 + exact}, {beta}", found, theirs)


def yields() -> None:
    print("Its Table 5: the mean and sd by auto, and the inefficiency of mixture")
    model = jaxsv.SV(leverage=True, in_mean="sd", priors=IN_MEAN_PRIORS | {"rho": FLAT})
    for name, rows in TABLE_5.items():
        y, names = load_series(Path(sys.argv[1]), f"ehy_{name}"), model.parameters()
        draws = run(model, y, samplers.Whitened(), 40_000).draws
        ours = [[measure(draws[name]) for name in names] for measure in (np.mean, np.std)]
        ours.append(factors(run(model, y, samplers.Mixture(), 60_000), names).values())
        for title, own, theirs in zip(("mean", "sd", "inefficiency"), ours, rows, strict=True):
            cells = (f"{a:.3g} ({b:.3g})" for a, b in zip(own, theirs, strict=True))
            print(f"| {name} | {title} |", " | ".join(cells), "|", flush=True)


def several() -> None:
    print("Ishihara, Omori and Asai (2014), Example 1: mu, phi, sigma, rho, corr, H_2000")
    print("One series. The median and the range are over each kind's elements.")
    model, y = examples.paper_model(1), examples.simulated(1)
    for title, (sampler, theirs) in MESV_TABLES.items():
        chain = run(model, y, sampler, 10_000)
        kinds = [*(chain.draws[name] for name in model.parameters()), chain.last_state]
        cells = []
        for values, published in zip(kinds, theirs, strict=True):
            own = jaxsv.inefficiency_factor(values.reshape(len(values), -1).T)
            low, median, high = map(figure, np.quantile(own, [0, 0.5, 1]))
            cells.append(f"{median} [{low}, {high}] ({published})")
        print(f"| {title} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    jax.config.update("jax_enable_x64", True)
    parts = {
        part.__name__: part for part in (leverage, blocks, interweaving, in_mean, yields, several)
    }
    for wanted in sys.argv[2:] or parts:
        parts[wanted]()
        jax.clear_caches()

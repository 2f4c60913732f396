"""Hiraki, Chib and Omori (2024): the inefficiencies, the yields' posteriors and their evidence."""

import itertools
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import jaxsv
from benchmarks.tools import data
from benchmarks.tools.designs import FLAT, SYMBOLS, cells, factors, run, series
from benchmarks.tools.records import Row
from jaxsv import priors, samplers

VAGUE = {
    "mu": priors.Normal(0, 1000),
    "phi": FLAT,
    "sigma": priors.RootInverseGamma(0.0005, 0.0005),
}
PRIORS = VAGUE | {"beta": priors.Normal(0, 1)}
FORMS = {"M": "sd", "M II": "variance", "M III": "log_variance", "": None}
INEFFICIENCIES = {  # by β, for Algorithms 1 and 2
    0.3: ((17, 15, 13, 1), (24, 29, 41, 3)),
    0.5: ((18, 13, 13, 3), (48, 53, 89, 12)),
    0.7: ((31, 23, 15, 5), (84, 110, 139, 37)),
}
# Means, sds and inefficiency factors of μ, φ, σ, ρ and β.
TABLE_5 = {
    "TB": (
        (-1.882, 0.92, 0.69, -0.544, 0.651),
        (0.623, 0.024, 0.099, 0.139, 0.074),
        (109, 72, 105, 116, 45),
    ),
    "DGS": (
        (-3.824, 0.901, 0.923, 0.062, 0.735),
        (0.641, 0.04, 0.13, 0.132, 0.075),
        (130, 156, 175, 151, 52),
    ),
    "AAA": (
        (3.699, 0.982, 0.196, -0.305, 0.44),
        (0.882, 0.015, 0.055, 0.13, 0.057),
        (86, 65, 79, 41, 12),
    ),
}
TABLE_6 = {
    "SVM": (-185.64, 66.39, -1131.54),
    "SVML": (-178.41, 66.62, -1126.98),
    "SVM II": (-211.91, 52.08, -1136.34),
    "SVML II": (-203.93, 49.82, -1131.06),
    "SVM III": (-215.39, 38.44, -1141.54),
    "SVML III": (-205.12, 39.3, -1139.09),
    "SV": (-224.78, 21.13, -1155.44),
    "SVL": (-214.25, 22.55, -1154.01),
    "GARCH-M": (-215.28, 10.19, -1125.72),
    "GARCH-M II": (-238.24, 1.94, -1129.15),
    "GARCH-M III": (-233.94, 14.18, -1119.16),
    "GARCH": (-259.24, -21.89, -1165.47),
    "EGARCH-M": (-229.2, 5.3, -1144.96),
    "EGARCH-M II": (-244.03, 4.74, -1151.55),
    "EGARCH-M III": (-253.99, -2.31, -1143.76),
    "EGARCH": (-254.04, -14.38, -1168.81),
}


def simulated(beta: float) -> Iterator[Row]:
    model = jaxsv.SV(in_mean="sd", priors=PRIORS)
    made = series(model, mu=0.0, phi=0.97, sigma=0.3, beta=beta)
    for exact, theirs in enumerate(INEFFICIENCIES[beta]):
        sampler = samplers.Mixture(exact=bool(exact), offset=1e-7)
        found = [factors(run(model, y, sampler, 10_000 if exact else 2000), PRIORS) for y in made]
        yield Row({"Algorithm, and β": f"Algorithm {1 + exact}, {beta}"} | cells(found, theirs))


def posterior(name: str) -> Iterator[Row]:
    model = jaxsv.SV(leverage=True, in_mean="sd", priors=PRIORS | {"rho": FLAT})
    y, names = data.series(f"ehy_{name.lower()}"), model.parameters()
    draws = run(model, y, samplers.Whitened(), 40_000).draws
    ours = [[measure(draws[name]) for name in names] for measure in (np.mean, np.std)]
    ours.append(factors(run(model, y, samplers.Mixture(), 60_000), names).values())
    for title, own, theirs in zip(("mean", "sd", "inefficiency"), ours, TABLE_5[name], strict=True):
        pairs = zip(names, own, theirs, strict=True)
        found = {SYMBOLS[key]: f"{a:.3g} ({b:.3g})" for key, a, b in pairs}
        yield Row({"Series": name, "Figure": title} | found, "posteriors")


def models() -> Iterator[tuple[str, jaxsv.Model]]:
    for (label, form), leverage in itertools.product(FORMS.items(), (False, True)):
        chosen = (PRIORS if form else VAGUE) | ({"rho": FLAT} if leverage else {})
        name = f"SV{label[:1]}{'L' * leverage}{label[1:]}"
        yield name, jaxsv.SV(in_mean=form, leverage=leverage, priors=chosen)
    for family, (label, form) in itertools.product((jaxsv.GARCH, jaxsv.EGARCH), FORMS.items()):
        yield f"{family.__name__}-{label}".rstrip("-"), family(in_mean=form)


def evidence(name: str, model: jaxsv.Model) -> Iterator[Row]:
    warnings.simplefilter("ignore", jaxsv.ConvergenceWarning)  # a dagger marks those
    yields, found = [data.series(f"ehy_{own.lower()}") for own in TABLE_5], {"Model": name}
    for heading, y, theirs in zip(TABLE_5, yields, TABLE_6[name], strict=True):
        # Missing days at the end change no evidence, and let one program serve all three.
        y = np.pad(y, (0, max(map(len, yields)) - len(y)), constant_values=np.nan)
        fit = jaxsv.fit(model, y, progress=False)
        found[heading] = f"{fit.log_evidence().value:.2f}{'†' * (not fit.converged)} ({theirs:.2f})"
    yield Row(found, "evidence")


CASES = {f"beta={beta}": partial(simulated, beta) for beta in INEFFICIENCIES}
CASES |= {name: partial(posterior, name) for name in TABLE_5}
CASES |= {name: partial(evidence, name, model) for name, model in models()}

"""The papers' model comparisons, and the maximum likelihood of the pound.

Usage: comparisons.py FOLDER [yields | forecasts | pound ...], where FOLDER holds data/.
"""

import itertools
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import examples
import jax
import numpy as np
import pandas as pd
import reference

import jaxsv
from jaxsv import priors
from jaxsv.models.base import Model

FORMS = {"M": "sd", "M II": "variance", "M III": "log_variance", "": None}
VAGUE = {
    "mu": priors.Normal(0, 1000),
    "phi": priors.SignedBeta(1, 1),
    "sigma": priors.RootInverseGamma(0.0005, 0.0005),
}
RIVALS = {
    "MESV-t": jaxsv.MESV(errors="t", unit=1),
    "MESV-n": jaxsv.MESV(unit=1),
    "MSV-t": jaxsv.MSV(errors="t", unit=1),
    "MSV-n": jaxsv.MSV(unit=1),
    "BEKK, asymmetric": jaxsv.BEKK(asymmetric=True),
    "BEKK, symmetric": jaxsv.BEKK(),
}
WINDOW, REFIT, STEPS = 1411, 25, (1, 5, 10)


def in_mean_models() -> Iterator[tuple[str, Model]]:
    for (label, form), leverage in itertools.product(FORMS.items(), (False, True)):
        chosen = VAGUE | ({"rho": priors.SignedBeta(1, 1)} if leverage else {})
        name = f"SV{label[:1]}{'L' * leverage}{label[1:]}"
        yield name, jaxsv.SV(in_mean=form, leverage=leverage, priors=chosen)
    for family, (label, form) in itertools.product((jaxsv.GARCH, jaxsv.EGARCH), FORMS.items()):
        yield f"{family.__name__}-{label}".rstrip("-"), family(in_mean=form)


def yields(folder: Path) -> None:
    """Hiraki, Chib and Omori's Table 6. A star marks a fit that has not converged."""
    series = [reference.load_series(folder, f"ehy_{name}") for name in ("tb", "dgs", "aaa")]
    # Missing days at the end change no evidence, and let one program serve all three.
    longest = max(map(len, series))
    series = [np.pad(y, (0, longest - len(y)), constant_values=np.nan) for y in series]
    print(f"{'Log evidence':14}{'TB':>19}{'DGS':>19}{'AAA':>19}")
    for name, model in in_mean_models():
        cells = []
        for y in series:
            fit = jaxsv.fit(model, y, chains=2, draws=2000, progress=False)
            cells.append("{:10.2f} ({:.2f})".format(*fit.log_evidence()) + " *"[not fit.converged])
        print(f"{name:14}", *cells, flush=True)
        jax.clear_caches()


def forecasts(folder: Path) -> None:
    """Ishihara, Omori and Asai's Table 21: each mean loss less that of MESV-t, with its error."""
    y, losses = examples.stocks(folder, "oc").loc["2004":], {}
    realized = pd.read_csv(folder / "data" / "djia_realized_cov.csv", index_col=0, parse_dates=True)
    variances = realized[[f"{name}_{name}" for name in y]].loc[y.index[WINDOW:]].mean().to_numpy()
    print(f"For {STEPS} steps ahead. The first row is MESV-t's own loss.")

    def report(name: str, found: jaxsv.Backtest) -> None:
        losses[name] = [found.loss(realized, step) for step in STEPS]
        pairs = zip(losses[name], losses["MESV-t"], strict=True)
        gaps = [own - base * (name != "MESV-t") for own, base in pairs]
        cells = [f"{gap.mean():7.3f} ({gap.sem():.3f})" for gap in gaps]
        over = (np.diag(found.covariance[:, 0].mean(0)) / variances).round(2)
        least = found.table["ess"].min()
        print(f"{name:24}", *cells, f"least ESS {least:.0f}, over realized {over}", flush=True)

    for name, model in RIVALS.items():
        length = {"warmup": 500, "thin": 4 if isinstance(model, jaxsv.MESV) else 1}
        found = jaxsv.backtest(
            model, y, window=WINDOW, refit=REFIT, horizon=max(STEPS), level=0.95, **length
        )
        report(name, found)
        if name.endswith("-t"):  # the paper's exp(H) falls short of its t's covariance
            nu = jaxsv.fit(model, y[:WINDOW], chains=1, draws=500).draws["nu"]
            found.covariance = found.covariance * np.mean(1 - 2 / nu)
            report(f"  exp(H) alone, nu {nu.mean():.1f}", found)
        jax.clear_caches()


def pound(folder: Path) -> None:
    found = jaxsv.maximum_likelihood(jaxsv.SV(), reference.load_series(folder, "pound"))
    print(f"Maximum {found.log_likelihood:.3f}, exp(mu/2) {np.exp(found.params['mu'] / 2):.4f}")
    print(*(f"{k} {found.params[k]:.4f} ({found.errors[k]:.4f})" for k in found.params), sep=", ")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jaxsv.ConvergenceWarning)
    parts = {part.__name__: part for part in (pound, yields, forecasts)}
    for wanted in sys.argv[2:] or parts:
        parts[wanted](Path(sys.argv[1]))

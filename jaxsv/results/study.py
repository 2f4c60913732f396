"""What a simulation study found."""

import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.plots import study_plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS = 24
JUDGEMENT = ["ess", "r_hat", "converged", "iterations"]
FIGURES = "truth", "mean", "sd", "rank"


class Study:
    """The result of a simulation study. `jaxsv.study` makes one.

    Attributes:
        model: The model that was fitted.
        table: A row for each replication. It has the least effective sample size `ess`, the largest
            `r_hat`, whether the replication `converged`, and each chain's `iterations`. For each
            parameter, such as φ, it has `phi_truth`, the posterior's `phi_mean` and `phi_sd`, and
            `phi_rank`, the share of the draws that lie below the truth. The last day's state has
            those too, as `last_h`. `path_error` is the root mean squared error of the posterior
            mean of the daily log variance. `log_score` is the next day's log predictive density,
            and `breach` is 1 if that day fell beyond its 99% value at risk, or for several assets
            the share that did. Any `statistics` follow. A replication that overflowed has NaN.
        from_prior: Whether each truth was drawn from the prior.
    """

    def __init__(self, model: Model, table: pd.DataFrame, from_prior: bool) -> None:
        self.model, self.table, self.from_prior = model, table, from_prior

    @property
    def problems(self) -> list[str]:
        """Sentences on any replications that have not converged, or that have no result."""
        total, failed = (
            len(self.table),
            int(self.table.filter(like="_mean").isna().all(axis=1).sum()),
        )
        found = []
        if short := total - int(self.table["converged"].sum()) - failed:
            found.append(
                f"{short:,} of the {total:,} replications have not converged. They count in the "
                'summary, and table["converged"] marks them. Try more draws and a longer warmup.'
            )
        if failed:
            found.append(
                f"{failed:,} of the {total:,} replications have no result, since their data or "
                "their chains overflowed. The summary leaves them out, and so may be biased."
            )
        return found

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """Summarise how well the posterior recovers each parameter.

        Replications that have not converged count too, since to drop them would favour easy data.

        Args:
            interval: The probability of the central credible interval whose coverage is measured.

        Returns:
            A row for each parameter. `truth`, `mean` and `sd` are averages over the replications.
            `bias` and `rmse` (root mean squared error) are the posterior mean's, and `coverage` is
            the interval's. `bias_error`, `rmse_error` and `coverage_error` are their Monte Carlo
            standard errors. If the truth was drawn from the prior, `p_value` is that of a χ² test
            that its rank is uniform. A parameter that has no true value gets NaN.
        """
        if not 0 < interval < 1:
            raise ValueError(f"interval must lie between 0 and 1, such as 0.9, not {interval}.")
        rows = {name: self._summarise(name, interval) for name in self._parameters()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def scores(self) -> pd.DataFrame:
        """Average the figures that are not a parameter's, and so mean the same under every model.

        Returns:
            A row for `path_error`, `log_score`, `breach` and each of any `statistics`, with its
            `mean` over the replications and that mean's Monte Carlo standard `error`.
        """
        names = (name.removesuffix("_truth") for name in self.table if name.endswith("_truth"))
        estimates = [f"{name}_{key}" for name in names for key in FIGURES]
        own = self.table.drop(columns=[*JUDGEMENT, *estimates], errors="ignore")
        return pd.DataFrame({"mean": own.mean(), "error": own.sem()}).rename_axis("statistic")

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw a histogram for each parameter, or for the first 24.

        Args:
            kind: "estimates" for the posterior means against the truth, or "ranks" for the truth's
                rank among the draws. The default is "ranks" if the truth was drawn from the prior,
                since only then should they be uniform.

        Returns:
            A Matplotlib figure.
        """
        kind = kind or ("ranks" if self.from_prior else "estimates")
        arguments.check_choice("kind", kind, ("estimates", "ranks"))
        tables = {name: self._figures(name) for name in self._parameters()}
        if kind == "ranks":
            tables = {name: own for name, own in tables.items() if own["rank"].notna().any()}
        if not tables:
            raise ValueError(f"No parameter has any {kind} to plot.")
        tables = dict(list(tables.items())[:MAX_PANELS])
        if kind == "ranks":
            return study_plots.plot_ranks({k: _bin_counts(v["rank"]) for k, v in tables.items()})
        return study_plots.plot_estimates(tables)

    def __repr__(self) -> str:
        kind = "Simulation-based calibration" if self.from_prior else "Simulation study"
        title = f"{kind} of {self.model}: {len(self.table):,} replications, and 90% intervals"
        parts = self.summary(), self.scores()
        tables = (own.to_string(float_format="{:#.3g}".format, na_rep="-") for own in parts)
        return "\n".join([title, *tables, *(textwrap.fill(note, 100) for note in self.problems)])

    def _parameters(self) -> list[str]:
        names = (name.removesuffix("_rank") for name in self.table if name.endswith("_rank"))
        return [name for name in names if name.partition("[")[0] in self.model.parameters()]

    def _figures(self, name: str) -> pd.DataFrame:
        figures = {key: self.table[f"{name}_{key}"] for key in FIGURES}
        return pd.DataFrame(figures).dropna(subset="mean")

    def _summarise(self, name: str, interval: float) -> dict[str, float]:
        """The errors are those of Morris, White and Crowther (2019, Table 6)."""
        own = self._figures(name)
        errors, ranks = own["mean"] - own["truth"], own["rank"].dropna()
        rmse, covered = (
            (errors**2).mean() ** 0.5,
            ((ranks - 0.5).abs() < interval / 2).astype(float),
        )
        row = own[["truth", "mean", "sd"]].mean().to_dict() | {
            "bias": errors.mean(),
            "bias_error": errors.sem(),
            "rmse": rmse,
            "rmse_error": (errors**2).sem() / (2 * rmse),
            "coverage": covered.mean(),
            "coverage_error": covered.sem(),
        }
        if self.from_prior:
            row["p_value"] = (
                scipy.stats.chisquare(_bin_counts(ranks))[1] if len(ranks) else math.nan
            )
        return row


def _bin_counts(ranks: pd.Series) -> np.ndarray:
    """Ten bins, or fewer if they would then hold under five ranks each."""
    bins = next((count for count in (10, 5) if len(ranks) >= 5 * count), 2)
    return np.histogram(ranks.dropna(), bins, (0, 1))[0]

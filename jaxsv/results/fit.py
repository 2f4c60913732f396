"""The result of `jaxsv.fit`."""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from jaxsv.inference import diagnostics
from jaxsv.inference.deviance import DIC
from jaxsv.inference.diagnostics import Chains
from jaxsv.inference.estimates import Estimate
from jaxsv.inference.monitoring import monitored
from jaxsv.inference.run import (
    Run,
    labels_of,
    pooled,
    pooled_draws,
    request_of,
    shares,
    superchains,
    with_paths,
)
from jaxsv.inputs.series import heads_of
from jaxsv.inputs.units import unit_name
from jaxsv.jobs import updating
from jaxsv.models import arguments
from jaxsv.models.abilities.derived import derived_at, has_derived
from jaxsv.models.handling import with_sizes
from jaxsv.models.parameters.prior_mass import own_densities
from jaxsv.numerics import weights
from jaxsv.numerics.pytrees import take
from jaxsv.plots import diagnostic_plots, multivariate_plots, series_plots
from jaxsv.priors import Fixed, Prior
from jaxsv.priors.table import Name
from jaxsv.results import checking, spectral, tables
from jaxsv.results.covariances import covariances_of
from jaxsv.results.forecast import Forecast
from jaxsv.runtime.devices import float64
from jaxsv.runtime.fingerprints import fingerprint
from jaxsv.runtime.notices import warn
from jaxsv.storage import export, netcdf

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_TRACES = 12  # of more parameters, those that mix the slowest


class Fit(Run):
    """Posterior draws, with the model and the data that they came from. `jaxsv.fit` makes one.

    Attributes:
        model: The model that was fitted, with its default priors scaled to the data.
        y: The series, with its dates.
        x: The regressors in the mean, or None.
        w: The regressors in the volatility, or None.
        realized: The realized variances, or None.
        settings: The `sampler`, `warmup`, `thin`, `path_thin`, `seed` and `zeros` of the run.
        draws: Each parameter's draws, of shape (chains, draws), with one more axis for a vector.
        paths: Draws of the latent path h, of shape (chains, paths, n), with one more axis for
            several components. They belong to every `path_thin`-th draw.
        weights: None, unless the sampler was told not to be exact. Then they are the draws'
            importance weights, which add up to one, and every summary uses them.
        treated: Y as the model saw it, which differs only if it has many exact zeros or a run.
        records: The chains' raw output, as `jaxsv.sample` returns it, with a first axis of chains.
        dropped_chains: The numbers of any chains that turned NaN, which are left out.
    """

    _plot_kinds: ClassVar[tuple[str, ...]] = (
        "volatility",
        "trace",
        "residuals",
        "filtered",
        "autocorrelation",
    )

    def summary(self, interval: float = 0.95) -> pd.DataFrame:
        """Summarise the posterior of each parameter.

        Args:
            interval: The probability of the central credible interval.

        Returns:
            A row for each parameter, with its mean, sd, the credible interval's ends, `ess`,
            `r_hat` and `inefficiency`. `ess` is the bulk effective sample size, times the weights'
            efficiency if there are any, and `inefficiency` is the number of draws over it.
            `r_hat` is nested R-hat if more than eight chains shared a pooled warm-up.
        """
        return tables.parameter_table(
            self._scalars(self.draws), interval, shares(self), superchains(self)
        )

    def probability_positive(self) -> pd.DataFrame:
        """Estimate the posterior probability that each parameter is above zero.

        Returns:
            A row for each parameter, with the `probability` and its Monte Carlo standard `error`.
            If all of the draws lie on one side, the error is zero, and the other side may still
            have a probability of up to about three over the effective sample size.

        Examples:
            >>> float(fit.probability_positive().loc["sigma", "probability"])
            1.0
        """
        return tables.positive_table(self._scalars(self.draws), shares(self))

    def volatility(
        self,
        quantiles: Sequence[float] = tables.QUANTILES,
        *,
        kind: str = "smoothed",
        per_year: float | None = None,
    ) -> pd.DataFrame:
        """Summarise the smoothed or the filtered volatility: each series' standard deviation.

        That is exp(h/2), and with regressors in the volatility exp((h + w'δ)/2). For GARCH and its
        kin, earlier days decide it, so both kinds are the same and the band is the parameters'.

        Args:
            quantiles: The quantiles to report, as probabilities.
            kind: "smoothed" is given all of the data, and so knows each day's future: a trading
                rule tested on it has hindsight. "filtered" is given the returns up to and on that
                day. Its parameters are still the whole sample's, fixed at their posterior mean, so
                only `backtest` is free of all hindsight.
            per_year: The steps in a year, such as 252, for annualised figures.

        Returns:
            A row for each date, with the posterior mean and quantiles, in the units of y.

        Examples:
            >>> fit.volatility(kind="filtered", per_year=252).attrs["kind"]
            'filtered'
        """
        if self._needs_filter(kind):
            return self._labelled(self._filtered(quantiles), kind, per_year)
        draws = pooled_draws(self, with_paths(self))
        w = None if self.w is None else self.w.to_numpy()
        table = tables.path_table(
            pooled(self.paths),
            lambda block, days: covariances_of(
                self.model, block, draws, take(w, days)
            ).volatilities(),
            quantiles,
            self.y.index,
            shares(self, with_paths(self)),
            heads_of(self.y),
        )
        return self._labelled(table, kind, per_year)

    def derived(self, quantiles: Sequence[float] = tables.QUANTILES) -> pd.DataFrame:
        """Summarise the quantities that the model derives from its state, given all the data.

        Args:
            quantiles: The quantiles to report, as probabilities.

        Returns:
            A row for each date. `table[name]` has that quantity's posterior mean and quantiles.

        Raises:
            ValueError: If the model's class has no `derived_quantities` method of its own.
        """
        if not has_derived(self.model):
            raise ValueError(f"{self.model} names no quantities. Write its `derived_quantities`.")
        draws, paths = pooled_draws(self, with_paths(self)), pooled(self.paths)
        return tables.path_table(
            paths,
            lambda block, _: np.stack(list(derived_at(self.model, draws, block).values()), -1),
            quantiles,
            self.y.index,
            shares(self, with_paths(self)),
            [(name,) for name in derived_at(self.model, draws, paths[:, :1])],
        )

    def diagnostics(self, bandwidth: int | None = None) -> pd.DataFrame:
        """Compute each chain's inefficiency factor, and Geweke's (1992) test of its convergence.

        Args:
            bandwidth: The Parzen window's length. The test's shorter stretches get a tenth of it.

        Returns:
            A row for each parameter and chain, with `inefficiency`, `geweke_z` and `geweke_p`.
        """
        return tables.chain_table(self._scalars(self.draws), bandwidth)

    def forecast(
        self,
        steps: int = 1,
        *,
        x: object = None,
        w: object = None,
        given: object = None,
        samples: int | None = None,
        seed: int = 0,
    ) -> Forecast:
        """Draw the next returns and their volatility from the posterior predictive distribution.

        Args:
            steps: How many steps ahead to forecast.
            x: The mean's regressors at those steps, if the fit has any. They go by their names and
                dates, and a dict or a row is one step.
            w: The log variance's regressors at those steps, in the same form.
            given: A scenario: some assets' returns in the first step, by name and in the units of
                y, or a number for one series; or a table with a row for each of the first steps,
                in which NaN leaves an asset free. The free returns, all volatilities and the
                parameters are then conditional on it.
            samples: How many paths `returns` has. The default is one for each draw. The risk
                measures draw as many more as they need.
            seed: The seed of the random numbers.

        Returns:
            A `Forecast`, with the draws, the value at risk and the expected shortfall.

        Examples:
            >>> fit.forecast(5).returns.shape
            (2000, 5)
        """
        return Forecast(self, steps, x, samples, seed, w, given)

    def update(
        self,
        y: object,
        *,
        x: object = None,
        w: object = None,
        realized: object = None,
        window: int | None = None,
        assets: object = None,
        draws: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
        ess: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Fit these days and some new ones, under the same priors.

        The chains start where this fit's ended, with their tuning. The posterior is exact.

        Args:
            y: The new days alone. A number, or a row for several assets, is one day.
            x: Their regressors for the mean, if the fit has any.
            w: Their regressors for the log variance, if the fit has any.
            realized: Their realized variances, if the fit has any.
            window: Keep only this many of the latest days, so that a daily job does not grow. An
                asset that then has too few returns is left out, with a warning.
            assets: The names of the new fit's assets, or "all" for the columns of y. The others
                are dropped. y may then have the fit's own dates too, with a new asset's history.
                If the assets change, the default priors are scaled anew and the chains start anew.
            draws: How many draws each chain keeps. If none of `draws`, `thin` and `ess` is given,
                all three are as for this fit.
            warmup: Tuning iterations. The default is 30, and more if many days are new.
            thin: Iterations for each draw that is kept.
            ess: The effective sample size to run on to.
            seed: The seed of the random numbers. The default is this fit's.
            progress: Whether to show a progress bar. By default one appears after two seconds,
                on a terminal or in a notebook.

        Returns:
            A new fit. This one is left as it was.
        """
        changes = {"draws": draws, "warmup": warmup, "thin": thin, "ess": ess, "seed": seed}
        given = arguments.Covariates(x, w, realized)
        result = updating.update(self, y, given, changes | {"window": window}, assets, progress)
        if result.problems:
            warn(" ".join(result.problems), diagnostics.ConvergenceWarning)
        return result

    def log_evidence(self, method: str = "auto", *, samples: int = 2000, seed: int = 0) -> Estimate:
        """Estimate the log marginal likelihood, log p(y), which is also called the evidence.

        Args:
            method: "chib" is the method of Chib and Jeliazkov (2001). "importance" is importance
                sampling of the parameters, and is what "auto" means for all but `MESV` and `MSV`.
            samples: The importance samples, or the iterations of Chib's reduced run. A rough
                estimate is made again from four times as many importance samples, if they serve.
            seed: The seed of the random numbers.

        Returns:
            The estimate as `.value`, with its Monte Carlo standard `.error`.
        """
        if (asked := (method, samples, seed)) not in self._evidence:
            with float64():
                self._evidence[asked] = checking.log_evidence(self, *asked)
        return self._evidence[asked]

    def dic(self, *, samples: int = 100, seed: int = 0) -> DIC:
        """Estimate the deviance information criterion (DIC), with the latent path integrated out.

        Args:
            samples: How many of the draws the deviance is averaged over.
            seed: The seed of the random numbers.

        Returns:
            Its `.value`, for which smaller is better; its Monte Carlo standard `.error`; and the
            `.effective_parameters`.
        """
        with float64():
            return checking.dic(self, samples, seed)

    def residuals(self, *, particles: int = 10_000, seed: int = 0) -> pd.DataFrame:
        """Filter the series at the parameters' posterior mean, to check the model.

        Args:
            particles: For a vector state. A scalar state is filtered by quadrature.
            seed: The seed of the random numbers.

        Returns:
            A row for each date. `uniform` is the probability integral transform (PIT), P(Y_t ≤ y_t
            | the past), and `reflected` is 2|uniform − ½|. Under the model each is independent
            uniform noise, and `normal` is the PIT's normal score. `volatility` is the filtered one,
            given the observations up to that date.
        """
        with float64():
            return checking.residuals(self, particles, seed)

    def plot(self, kind: str = "volatility") -> "Figure":
        """Draw a figure of the fit.

        Args:
            kind: "volatility", which is smoothed, with its 95% credible band; "filtered", the
                volatility given the days up to each; "trace", with each posterior against its
                prior; "autocorrelation", of the draws; or "residuals". Several assets also have
                "correlation", "covariance", "parameters" and "news_impact". A model with derived
                quantities has "derived", and an uncorrected sampler has "log_weights".

        Returns:
            A Matplotlib figure.
        """
        if kind == "log_weights" and self.weights is None:
            raise ValueError("This fit's sampler is exact, so its draws have no weights.")
        arguments.check_choice("kind", kind, self._own_plot_kinds())
        return self._plots()[kind]()

    def to_arviz(self, *, log_likelihood: bool = True) -> Any:
        """Convert the draws for ArviZ.

        Args:
            log_likelihood: Whether to add each observed day's, for `arviz.loo`. It is given the
                whole latent path, or for GARCH and its kin the earlier days, at each draw that has
                a path.

        Returns:
            An `InferenceData` before ArviZ 1.0, and a `DataTree` since.
        """
        if self.weights is not None:
            warn("ArviZ ignores this fit's weights, which are in sample_stats.log_weight.")
        tree = export.to_datatree(self)
        if log_likelihood:
            with float64():
                tree = export.with_log_likelihood(tree, *checking.pointwise(self))
        return export.to_arviz(tree)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit as a netCDF file, for `jaxsv.load` or ArviZ.

        Args:
            path: The file to write.

        Returns:
            None. If the write fails, it raises an `OSError`, and any older file is kept.
        """
        netcdf.write(self, Path(path).expanduser())

    @property
    def acceptance(self) -> dict[str, float]:
        """The mean acceptance rate of each of the sampler's moves."""
        return {name: float(np.mean(rate)) for name, rate in self.records.info.items()}

    @property
    def priors(self) -> dict[Name, Prior | Fixed]:
        """Every prior that the fit was made with, as a model's `priors=` takes them."""
        return self.model.space().priors

    @property
    def weights_ess(self) -> float | None:
        """The effective sample size of the importance weights, or None if there are none."""
        return None if self.weights is None else weights.effective_size(self.weights)

    @cached_property
    def problems(self) -> list[str]:
        """Why the draws should not be trusted yet, and what to try. Empty once converged."""
        scalars, request = self._monitored(), request_of(self)
        asked = request.least_ess, 1 if request.thin else self.settings.thin, superchains(self)
        found = diagnostics.find_problems(scalars, self.weights_ess, *asked) if scalars else []
        if found and request.ess and not (request.draws and request.thin):
            done = self.records.last_state.shape[1] * self.settings.thin
            found.insert(
                1, f"It stopped short of ess={request.ess}, at {done:,} iterations a chain."
            )
        if count := int(np.sum(self.records.info.get("divergence", 0))):
            found.append(
                f"{count:,} of the draws followed a divergence, so the sampler may have missed a "
                "part of the posterior. Try tighter priors, and check the series for errors."
            )
        if found and (advice := self.model.convergence_advice(self.draws)):
            found.append(advice)
        if self.dropped_chains:
            numbers = ", ".join(map(str, self.dropped_chains))
            found.insert(0, f"Chain {numbers} turned NaN or infinite, and is left out.")
        return found

    @property
    def converged(self) -> bool:
        """Whether no R-hat is over 1.01, no ESS is under 400 or `ess`, and no draw diverged."""
        return not self.problems

    def __repr__(self) -> str:
        chains, draws = self.records.last_state.shape[:2]
        run = f"{chains} × {draws:,} draws from the {self.settings.sampler.name} sampler"
        if self.weights is not None:
            run += f", with importance weights of effective size {self.weights_ess:,.0f}"
        run += "".join(f"\n{line}" for line in self._scaling())
        parts = [
            f"{self.model}, {len(self.y.dropna(how='all')):,} observations, in "
            f"{unit_name(self.y)}\n{run}"
        ]
        parts += [self._shown(), "\n".join(self.problems)]
        return "\n\n".join(filter(None, parts))

    def _needs_filter(self, kind: str) -> bool:
        arguments.check_choice("kind", kind, ("smoothed", "filtered"))
        return kind == "filtered" and self.model.has_latent_path

    def _filtered(self, quantiles: Sequence[float]) -> pd.DataFrame:
        with float64():
            return checking.filtered_volatility(self, quantiles)

    def _labelled(self, table: pd.DataFrame, kind: str, per_year: float | None) -> pd.DataFrame:
        table = tables.annualised(table, per_year, self.y)
        table.attrs["kind"] = kind if self.model.has_latent_path else "filtered"
        return table

    def _monitored(self) -> dict[str, Chains]:
        return diagnostics.scalar_draws(monitored(self.model, self.records), labels_of(self))

    def _shown(self) -> str:
        return tables.format_summary(self.summary())

    def _scaling(self) -> list[str]:
        if (sizes := self.model.data_sizes) is None:
            return []
        plain = with_sizes(self.model, None).space().priors
        scaled = [
            k for k, prior in self.priors.items() if fingerprint(prior) != fingerprint(plain[k])
        ]
        names = ", ".join(
            name if isinstance(name, str) else name[0] for name in scaled if name != "vol_coef"
        )
        shown = diagnostics.first_few([f"{size:.3g}" for size in sizes.y])
        lines = [f"Default priors for {names} follow the units of y, at a scale of {shown}"]
        for_w = ["The default prior for vol_coef follows the units of w"]
        return lines * bool(names) + for_w * ("vol_coef" in scaled)

    def _own_plot_kinds(self) -> tuple[str, ...]:
        weighted = ("log_weights",) * (self.weights is not None)
        return self._plot_kinds + ("derived",) * has_derived(self.model) + weighted

    def _plots(self) -> dict[str, Callable[[], "Figure"]]:
        return {
            "volatility": lambda: series_plots.plot_volatility(
                self.y, self.volatility(tables.BAND)
            ),
            "filtered": lambda: series_plots.plot_volatility(
                self.y, self.volatility(tables.BAND, kind="filtered")
            ),
            "trace": self._plot_trace,
            "autocorrelation": lambda: diagnostic_plots.plot_autocorrelations(
                {name: spectral.autocorrelations(own) for name, own in self._slowest().items()}
            ),
            "log_weights": lambda: diagnostic_plots.plot_log_weights(
                np.asarray(self.records.log_weights)
            ),
            "derived": lambda: multivariate_plots.plot_paths(self.derived(tables.BAND), ""),
            "residuals": lambda: self._plot_residuals(self.y),
        }

    def _slowest(self) -> dict[str, Chains]:
        if not (scalars := self._scalars(self.model.space().slices)):
            raise ValueError("Every parameter is fixed, so there is no trace to plot.")
        slowest = sorted(scalars, key=lambda name: diagnostics.effective_size(scalars[name]))
        return {name: chains for name, chains in scalars.items() if name in slowest[:MAX_TRACES]}

    def _plot_trace(self) -> "Figure":
        shown, space = self._slowest(), self.model.space()
        densities = zip(self._scalars(space.slices), own_densities(space), strict=True)
        priors = {name: density for name, density in densities if density}
        return diagnostic_plots.plot_trace(shown, priors, self.weights)

    def _plot_residuals(self, y: pd.Series | pd.DataFrame) -> "Figure":
        table = self.residuals()
        parts = {
            head[0] if head else self.y.name or "": table[head[0]] if head else table
            for head in heads_of(y)
        }
        return diagnostic_plots.plot_residuals(parts)

    def _scalars(self, names: Iterable[str]) -> dict[str, Chains]:
        return diagnostics.scalar_draws({name: self.draws[name] for name in names}, labels_of(self))

    @cached_property
    def _evidence(self) -> dict[tuple, Estimate]:
        return {}

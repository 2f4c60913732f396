"""Exact, fast Bayesian stochastic volatility in JAX."""

from jaxsv.runtime.collector import without_collections

with without_collections(lasting=True):
    from jaxsv import diagnostics, families, models, priors, samplers
    from jaxsv.api.backtesting import backtest
    from jaxsv.api.comparison import compare
    from jaxsv.api.fitting import fit
    from jaxsv.api.fitting_many import fit_many
    from jaxsv.api.loading import load
    from jaxsv.api.numpyro_form import as_numpyro
    from jaxsv.api.optima import maximum_likelihood, posterior_mode
    from jaxsv.api.studies import study
    from jaxsv.families.factor.fit import FactorFit
    from jaxsv.families.factor.model import FactorSV
    from jaxsv.families.garch.bekk import BEKK
    from jaxsv.families.garch.univariate import EGARCH, GARCH
    from jaxsv.families.general.model import GeneralSV
    from jaxsv.families.matrix_exponential.information import path_information
    from jaxsv.families.matrix_exponential.mesv import MESV
    from jaxsv.families.matrix_exponential.msv import MSV
    from jaxsv.families.sv.model import SV
    from jaxsv.inference.diagnostics import ConvergenceWarning
    from jaxsv.inference.forecasting.baselines import EWMA, HAR, Historical
    from jaxsv.inference.forecasting.dcc import DCC
    from jaxsv.inference.forecasting.quantiles import predictive_quantile
    from jaxsv.inference.lockstep.pooling import sample_chains
    from jaxsv.inference.paths import sample_paths
    from jaxsv.inference.sampling import sample
    from jaxsv.likelihood import log_likelihood
    from jaxsv.likelihood.importance import importance_sampling
    from jaxsv.likelihood.mode import path_mode
    from jaxsv.likelihood.particle import particle_filter
    from jaxsv.likelihood.states import filter_states, smooth_states
    from jaxsv.models.base import Model
    from jaxsv.models.joint_density import log_joint
    from jaxsv.models.simulation import simulate
    from jaxsv.numerics.over_time.recurrences import parallel_in_time
    from jaxsv.readers.ranges import read_ranges
    from jaxsv.readers.returns import read_returns
    from jaxsv.results.backtest import Backtest
    from jaxsv.results.fit import Fit
    from jaxsv.results.forecast import Forecast
    from jaxsv.results.many import Fits
    from jaxsv.results.multivariate import MultivariateFit
    from jaxsv.results.spectral import geweke_test, inefficiency_factor
    from jaxsv.results.study import Study
    from jaxsv.samplers.conditional import conditional_moments

__version__ = "2.0.0"

__all__ = [
    "BEKK",
    "DCC",
    "EGARCH",
    "EWMA",
    "GARCH",
    "HAR",
    "MESV",
    "MSV",
    "SV",
    "Backtest",
    "ConvergenceWarning",
    "FactorFit",
    "FactorSV",
    "Fit",
    "Fits",
    "Forecast",
    "GeneralSV",
    "Historical",
    "Model",
    "MultivariateFit",
    "Study",
    "as_numpyro",
    "backtest",
    "compare",
    "conditional_moments",
    "diagnostics",
    "families",
    "filter_states",
    "fit",
    "fit_many",
    "geweke_test",
    "importance_sampling",
    "inefficiency_factor",
    "load",
    "log_joint",
    "log_likelihood",
    "maximum_likelihood",
    "models",
    "parallel_in_time",
    "particle_filter",
    "path_information",
    "path_mode",
    "posterior_mode",
    "predictive_quantile",
    "priors",
    "read_ranges",
    "read_returns",
    "sample",
    "sample_chains",
    "sample_paths",
    "samplers",
    "simulate",
    "smooth_states",
    "study",
]

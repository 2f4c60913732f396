"""A finished run: its draws, with the model and the data that they came from."""

import math
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsv.inference.chain import Records
from jaxsv.inference.request import DRAWS, Request
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.numerics import weights
from jaxsv.numerics.convergence import Groups
from jaxsv.samplers.base import Sampler

Draws = dict[str, np.ndarray]


class Settings(NamedTuple):
    """The public `fit.settings`: the numbers that the run ended up with."""

    sampler: Sampler
    warmup: int
    thin: int
    path_thin: int
    seed: int
    zeros: str = "auto"


class Run:
    """What the chains found. `handover` is the request that an update starts from."""

    def __init__(
        self,
        model: Model,
        y: pd.Series | pd.DataFrame,
        x: pd.DataFrame | None,
        settings: Settings,
        records: Records,
        treated: pd.Series | pd.DataFrame | None = None,
        dropped_chains: tuple[int, ...] = (),
        handover: Request | None = None,
        w: pd.DataFrame | None = None,
        realized: pd.Series | None = None,
    ) -> None:
        self.w, self.realized = w, realized
        self.model, self.y, self.x, self.settings = model, y, x, settings
        self.treated = y if treated is None else treated
        self.dropped_chains, self._request = dropped_chains, handover
        rates = records.info if isinstance(records.info, dict) else records.info._asdict()
        self.records = records._replace(info={k: v for k, v in rates.items() if v is not None})
        self.draws = {name: np.asarray(records.draws[name]) for name in model.parameters()}
        self.paths: Float[np.ndarray, "chains paths n *r"] = np.asarray(records.paths)
        self.weights: Float[np.ndarray, "chains draws"] | None = None
        if records.log_weights is not None:
            self.weights = weights.from_logs(np.asarray(records.log_weights))


def request_of(run: Run) -> Request:
    """A fit of formats 1 to 3 has none. Then numbers that are the defaults count as left open."""
    if request := run._request:
        return request
    (chains, draws), settings = run.records.last_state.shape[:2], run.settings
    return Request(
        settings.sampler,
        settings.seed,
        settings.zeros,
        chains=chains + len(run.dropped_chains),
        warmup=settings.warmup,
        draws=None if draws == DRAWS else draws,
        thin=None if settings.thin == 1 else settings.thin,
        ess=None,
        paths=None if settings.path_thin == 1 else math.ceil(draws / settings.path_thin),
        dtype="float64",
    )


def superchains(run: Run) -> Groups | None:
    """The superchain of each chain that was kept, if the warm-up was pooled."""
    groups = request_of(run).superchains
    return None if groups is None else np.delete(groups, run.dropped_chains)


def covariates_of(run: Run) -> arguments.Covariates:
    return arguments.Covariates(run.x, run.w, run.realized)


def data_of(run: Run) -> Data:
    """The fit's data as its model saw them. Call it with float64 enabled."""
    return jax.device_get(arguments.sized(run.model, run.treated.to_numpy(), covariates_of(run))[1])


def labels_of(run: Run) -> dict[str, list[list[str]]]:
    series, x, w = (list(map(str, getattr(a, "columns", []))) for a in (run.y, run.x, run.w))
    fits_w = w and np.shape(run.draws.get("vol_coef", 0))[2:] == (len(w),)
    if len(set(w)) < len(w):
        w = [f"{index}:{name}" for index, name in enumerate(w)]
    return run.model.labels(series, x) | ({"vol_coef": [w]} if fits_w else {})


def with_paths(run: Run) -> slice:
    """The draws that have a path."""
    return slice(run.settings.path_thin - 1, None, run.settings.path_thin)


def pooled(values: np.ndarray) -> np.ndarray:
    """With one axis for the chains and their draws."""
    return values.reshape(-1, *values.shape[2:])


def pooled_draws(
    run: Run, kept: slice = slice(None), chosen: np.ndarray | slice = slice(None)
) -> Draws:
    return {name: pooled(values[:, kept])[chosen] for name, values in run.draws.items()}


def shares(run: Run, kept: slice = slice(None)) -> Float[np.ndarray, " samples"] | None:
    """The pooled weights of some of the draws, if there are any."""
    logs = run.records.log_weights
    return None if logs is None else weights.from_logs(np.asarray(logs)[:, kept]).ravel()


def spaced(run: Run, count: int, kept: slice = slice(None)) -> Int[np.ndarray, " count"]:
    """Indices into those pooled draws: evenly spaced, or in proportion to any weights."""
    size, own = math.prod(run.records.last_state[:, kept].shape[:2]), shares(run, kept)
    return weights.spaced(np.full(size, 1 / size) if own is None else own, count)


def mean_params(run: Run) -> Draws:
    return {k: np.asarray(np.average(v, 0, shares(run))) for k, v in pooled_draws(run).items()}

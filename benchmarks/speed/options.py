"""What each option of `SV` costs the default sampler, in a model with leverage."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.tools import data, timing
from benchmarks.tools.records import Row

DRAWS = 6000
SERIES = {"sp500": "S&P 500", "ehy_dgs": "DGS yields", "spy": "SPY"}
OPTIONS = {
    "none": ("sp500", {}),
    "t": ("sp500", {"errors": "t"}),
    "lognormal": ("sp500", {"errors": "lognormal"}),
    "skew_t": ("sp500", {"errors": "skew_t"}),
    "johnson": ("sp500", {"errors": "johnson"}),
    "state_dependent": ("sp500", {"state_dependent": True}),
    "ar": ("sp500", {"constant": True, "ar": 2}),
    "weekdays": ("sp500", {"vol_regressors": 4}),
    "components": ("sp500", {"components": 2}),
    "realized": ("spy", {"realized": True}),
    **{form: ("ehy_dgs", {"in_mean": form}) for form in ("sd", "variance", "log_variance")},
}


def cost(name: str) -> Iterator[Row]:
    (series, options), covariates = OPTIONS[name], {}
    label = ", ".join(f"`{key}={value!r}`".replace("'", '"') for key, value in options.items())
    if series == "spy":
        y, covariates["realized"] = data.dated("spy_realized.csv").to_numpy()[-1000:].T
    else:
        y = data.series(series)
    if name == "weekdays":
        days, label = data.returns("SP500").index[-1000:], "`w=` of four weekdays"
        covariates["w"] = np.column_stack([days.day_of_week == d for d in range(4)]).astype(float)
    chain = timing.jaxsv_chain(timing.shared_model(leverage=True, **options))
    speed = timing.until_converged(partial(chain, y, **covariates), DRAWS)
    cells = {"Option": label or "none", "Series": f"{SERIES[series]}, {len(y):,}"}
    yield Row(cells | timing.speed_cells(speed), details=speed._asdict())


CASES = {name: partial(cost, name) for name in OPTIONS}

"""Default fits of `MESV` and `MSV`, with compilation: time, memory and convergence."""

from collections.abc import Iterator
from functools import partial

import jaxsv
from benchmarks.tools import mesv_examples, timing
from benchmarks.tools.records import Row

FITS = {
    "stocks": ("`MESV`, IBM, Alcoa and General Electric", jaxsv.MESV, mesv_examples.stocks),
    "five": (
        "`MESV`, 5 simulated",
        jaxsv.MESV,
        partial(mesv_examples.simulated, 1, 5, 1000),
    ),
    "thirty": (
        "`MSV`, 30 simulated",
        jaxsv.MSV,
        partial(mesv_examples.constant_correlations, 30, 1000),
    ),
}


def default_fit(name: str) -> Iterator[Row]:
    label, model, returns = FITS[name]
    fit, cells = timing.whole_fit(model(), y := returns())
    sizes = {
        "Model and data": label,
        "Days": f"{len(y):,}",
        "Parameters": f"{len(fit.summary()):,}",
    }
    yield Row(sizes | cells, passed=fit.converged)


CASES = {name: partial(default_fit, name) for name in FITS}

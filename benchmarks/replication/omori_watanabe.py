"""Omori and Watanabe (2008), Tables 2 to 4, 8 and 9: the block sampler, by its blocks."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import jaxsv
from benchmarks.tools.designs import cells, factors, run, series
from benchmarks.tools.records import Row
from jaxsv import priors, samplers

DRAWS = 20_000
NAMES = "phi", "scale", "sigma", "rho", "state"
RATES = "Passes accept-reject", "Passes Metropolis–Hastings"
# By the number of blocks: the inefficiencies of NAMES, and the two RATES.
LINEAR = {
    5: (314, 527, 465, 173, 264, 0.820, 0.817),
    40: (260, 279, 433, 69, 139, 0.954, 0.962),
    200: (599, 1898, 687, 193, 1183, 0.990, 0.993),
}
STATE_DEPENDENT = {
    5: (207, 95, 372, 225, 15, None, 0.307),
    40: (252, 60, 427, 91, 14, None, 0.460),
    200: (191.5, 268, 403, 126, 36, None, 0.534),
}


def design(dependent: bool) -> tuple[jaxsv.SV, list[np.ndarray]]:
    wishart = priors.Wishart(0.01, np.linalg.inv(0.01 * np.array([[1, -0.05], [-0.05, 0.01]])))
    given = {"phi": priors.SignedBeta(20, 1.5), wishart.names: wishart}
    model = jaxsv.SV(leverage=True, state_dependent=dependent, priors=given)
    return model, series(model, mu=0.0, phi=0.95 if dependent else 0.97, sigma=0.1, rho=-0.5)


def blocks(knots: int, dependent: bool) -> Iterator[Row]:
    model, made = design(dependent)
    found = [
        factors(chain, NAMES) | {name: chain.info[i].mean() for i, name in enumerate(RATES)}
        for chain in (run(model, y, samplers.Block(knots=knots), DRAWS) for y in made)
    ]
    theirs = (STATE_DEPENDENT if dependent else LINEAR)[knots]
    yield Row({"Sampler": f"{knots} blocks"} | cells(found, theirs), "state_dependent" * dependent)


def single_move() -> Iterator[Row]:
    model, made = design(False)
    found = [factors(run(model, y, samplers.SingleMove(), 50_000), NAMES[:4]) for y in made]
    yield Row({"Sampler": "single_move"} | cells(found, (2199, 103, 3507, 1038)))


CASES = {f"{knots} blocks": partial(blocks, knots, False) for knots in LINEAR}
CASES |= {"single_move": single_move}
CASES |= {f"{knots} state-dependent": partial(blocks, knots, True) for knots in STATE_DEPENDENT}

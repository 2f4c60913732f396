"""The published samplers against stochvol's and ASV's forms of them, on the S&P 500."""

from collections.abc import Iterator
from functools import partial

import jaxsv
from benchmarks.tools import data, peers, timing
from benchmarks.tools.records import Row
from jaxsv import priors

PEERS = "stochvol", "ASV"
LEVERAGE = timing.shared_model(leverage=True)
FOR_ASV = jaxsv.SV(
    leverage=True, priors={**LEVERAGE.priors, "sigma": priors.RootInverseGamma(2.5, 0.025)}
)
RACES = {  # our model, sampler and draws; and the peer, its draws and its options
    "SV": (timing.shared_model(), "asis", 100_000, "stochvol", 100_000, ()),
    "leverage": (LEVERAGE, "mixture", 24_000, "stochvol", 100_000, ("leverage", "corrected")),
    "leverage, ASV's prior": (FOR_ASV, "mixture", 24_000, "ASV", 140_000, ()),
}


def race(name: str) -> Iterator[Row]:
    model, sampler, draws, peer, their_draws, words = RACES[name]
    y = data.series()
    ours = timing.until_converged(partial(timing.jaxsv_chain(model, sampler), y), draws)
    cells = {"Model": name, "Sampler": f"`{sampler}`"} | timing.speed_cells(ours)
    yield Row(cells, details=ours._asdict())
    if peers.version(peer):
        script = f"{peer.lower()}.R"
        theirs = timing.until_converged(lambda n: peers.run_r(script, y, n, *words), their_draws)
        cells = {"Sampler": peer + ", corrected" * ("corrected" in words)}
        cells |= timing.speed_cells(theirs) | {
            "jaxsv's lead": timing.ratio(ours.rate / theirs.rate)
        }
        yield Row(cells, details=theirs._asdict())


CASES = {name: partial(race, name) for name in RACES}

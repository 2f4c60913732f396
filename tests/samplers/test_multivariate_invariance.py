"""Every sampler of the multivariate models. Two pairs run in CI; the rest are slow."""

import jax
import numpy as np
import pytest

import jaxsv
from jaxsv import priors, samplers
from jaxsv.models.data import Gaps
from tests import invariance

GAPS = ((0, 1), 5, (6, 0), (7, 0), (11, 1))  # single assets, and one whole day
DYNAMICS = {"mu": priors.Normal(0.2, 0.5), "phi": priors.SignedBeta(12, 2.5)}
TAILS = {"nu": priors.Exponential(0.25, 3)}
SHOCKS = priors.NormalWishart(
    12,
    np.linalg.inv(12 * (0.06 * np.eye(3) + 0.03)),
    [[0.4, 0.1], [0.1, 0.2]],
    [[0.2, 0], [0, -0.1], [0.1, 0.1]],
)
CENTRE = [[1, 0.5, -0.15, 0], [0.5, 0.7, 0, -0.1], [-0.15, 0, 0.12, 0.05], [0, -0.1, 0.05, 0.12]]
WISHART = priors.Wishart(14, np.linalg.inv(14 * np.array(CENTRE)))
# One correlation each, so that separate priors need no truncation.
SEPARATE = {"sigma": priors.RootInverseGamma(5, 0.5), "rho": priors.SignedBeta(4, 6)}

FAMILIES = {
    "MESV": (jaxsv.MESV(assets=2, priors=DYNAMICS | {SHOCKS.names: SHOCKS}), ()),
    "MESV, t, gaps": (
        jaxsv.MESV(assets=2, errors="t", priors=DYNAMICS | TAILS | {SHOCKS.names: SHOCKS}),
        GAPS,
    ),
    "MSV, gaps": (
        jaxsv.MSV(assets=2, priors={"phi": DYNAMICS["phi"], WISHART.names: WISHART}),
        GAPS,
    ),
    "MSV, t, separate priors": (
        jaxsv.MSV(assets=1, errors="t", priors=DYNAMICS | TAILS | SEPARATE),
        (3,),
    ),
}
SAMPLERS = {
    "whitened": samplers.Whitened(),
    "block": samplers.Block(knots=2),
    "single_move": samplers.SingleMove(),
    "mixed, delayed": samplers.Block(knots=2, delayed_rejection=3, single_move_share=0.5),
}
IN_CI = {("whitened", "MESV, t, gaps"), ("mixed, delayed", "MSV, gaps")}
PAIRS = [
    pytest.param(name, family, marks=() if (name, family) in IN_CI else pytest.mark.slow)
    for family in FAMILIES
    for name in SAMPLERS
]


def cautious(tuning):
    """The replicates share one tuning, so it must not be fitted closely to any of them."""
    reference, scaling, _ = tuning
    identity = np.eye(len(scaling.centre))
    flat = jax.tree.map(jax.numpy.zeros_like, reference)._replace(
        information=0.5 * np.eye(len(reference.level)), level_information=4 + 0 * reference.level
    )
    scaling = scaling._replace(root=0.3 * identity, inverse_root=identity / 0.3)
    return tuning._replace(reference=flat, preconditioner=scaling, step_size=0.3)


@pytest.mark.costly
@pytest.mark.parametrize(("sampler", "family"), PAIRS)
def test_the_joint_distribution_is_invariant(sampler, family):
    model, missing = FAMILIES[family]
    replicates, steps, retune = (1500, 4, cautious) if sampler == "whitened" else (3000, 8, None)
    invariance.assert_invariant(
        model,
        SAMPLERS[sampler],
        n=12,
        missing=missing,
        replicates=replicates,
        steps=steps,
        retune=retune,
    )
    jax.clear_caches()


@pytest.mark.slow
def test_it_is_invariant_with_a_spell_in_which_an_asset_is_absent():
    invariance.assert_invariant(
        FAMILIES["MESV"][0],
        SAMPLERS["whitened"],
        n=24,
        missing=[(slice(18), 1)],
        replicates=1500,
        steps=4,
        retune=cautious,
        gaps=Gaps(18, 1, ((0, (1,)), (16, ()))),
    )

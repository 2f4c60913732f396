"""Every sampler on every family that it serves. CI has each kernel and option at least once."""

import jax
import numpy as np
import pytest

from jaxsv import priors, samplers
from jaxsv.models.errors.laws import LAWS
from jaxsv.samplers.moves import mixture_proposal
from tests import general, invariance

GAPS = (0, 6, 7, 15)
WISHART = {("mu", "sigma", "rho"): priors.Wishart(8, np.linalg.inv([[5, -0.8], [-0.8, 1]]))}

FAMILIES = {
    "plain": {},
    "leverage": {"leverage": True},
    "t, regression": {"errors": "t", "constant": True, "regressors": 1},
    "t, leverage, sd": {"errors": "t", "leverage": True, "in_mean": "sd"},
    "lognormal, sd": {"errors": "lognormal", "in_mean": "sd"},
    "lognormal, leverage": {"errors": "lognormal", "leverage": True},
    "components": {"components": 2},
    "components, leverage, lognormal": {"components": 2, "leverage": True, "errors": "lognormal"},
    "dependent, leverage, variance": {
        "state_dependent": True,
        "leverage": True,
        "in_mean": "variance",
    },
    "dependent, components, log variance": {
        "state_dependent": True,
        "components": 2,
        "in_mean": "log_variance",
    },
    "w, leverage, sd": {"vol_regressors": 2, "leverage": True, "in_mean": "sd"},
    "w, lognormal, leverage": {"vol_regressors": 1, "errors": "lognormal", "leverage": True},
    "realized, leverage": {"realized": True, "leverage": True},
    "Johnson, leverage, range": {"errors": "johnson", "leverage": True, "realized": "range"},
    "components, leverage": {"components": 2, "leverage": True},
    "skew t": {"errors": "skew_t"},
    "skew t, leverage, w, realized": {
        "errors": "skew_t",
        "leverage": True,
        "vol_regressors": 1,
        "realized": True,
    },
    "skew t, strong leverage": {
        "errors": "skew_t",
        "leverage": True,
        "priors": {"rho": priors.SignedBeta(3, 120), "nu": priors.Exponential(1, 4)},
    },
    "random walk": {"random_walk": True},
    "random walk, leverage, t": {"random_walk": True, "leverage": True, "errors": "t"},
    "random walk, components": {"random_walk": True, "components": 2},
    "wishart": {"leverage": True, "priors": WISHART},
    "fixed phi, bounded mu": {
        "priors": {
            "phi": priors.Fixed(0.8),
            "mu": priors.Gamma(3, 3),
            "sigma": priors.HalfNormal(0.6),
        }
    },
}
MODELS = {name: invariance.model_with(**options) for name, options in FAMILIES.items()} | {
    "AR(2) with w": general.SecondOrder().with_w(1),
    "scalar general state": general.FirstOrder(),
}

# A large offset and seven components spoil the approximation, so that the correction must work.
CRUDE = {"offset": 0.01, "components": 7}
SAMPLERS = {
    "whitened": samplers.Whitened(),
    "mixture": samplers.Mixture(**CRUDE),
    "mixture given the path": samplers.Mixture(integrate=False),
    "asis": samplers.ASIS(**CRUDE),
    "centered": samplers.Centered(),
    "noncentered": samplers.Noncentered(),
    "block": samplers.Block(knots=3),
    "block without screening": samplers.Block(knots=9, mode_steps=1, accept_reject=False),
    "single_move": samplers.SingleMove(),
}
VARIANTS = {"mixture given the path": "t, leverage, sd", "block without screening": "leverage"}
# Here most proposals of the parameters are refused, so more steps are needed for them to move.
STEPS = {("single_move", "skew t, strong leverage"): 36}
IN_CI = {
    ("whitened", "leverage"),
    ("whitened", "t, leverage, sd"),
    ("whitened", "lognormal, leverage"),
    ("whitened", "skew t, leverage, w, realized"),
    ("whitened", "Johnson, leverage, range"),
    ("whitened", "components, leverage"),
    ("mixture", "leverage"),
    ("mixture", "random walk, components"),
    ("mixture", "AR(2) with w"),
    ("mixture given the path", "t, leverage, sd"),
    ("asis", "t, regression"),
    ("centered", "plain"),
    ("noncentered", "plain"),
    ("block", "dependent, leverage, variance"),
    ("block without screening", "leverage"),
    ("single_move", "wishart"),
    ("single_move", "dependent, components, log variance"),
    ("single_move", "fixed phi, bounded mu"),
}
PAIRS = [
    pytest.param(name, family, marks=() if (name, family) in IN_CI else pytest.mark.slow)
    for family, model in MODELS.items()
    for name, sampler in SAMPLERS.items()
    if VARIANTS.get(name, family) == family and not sampler.obstacle(model)
]


def test_ci_has_every_kernel_every_option_and_the_default_kernel_with_every_law():
    def options(families):
        chosen = (FAMILIES.get(name, {}).items() for name in families)
        return {
            (key, value if isinstance(value, str) else "") for own in chosen for key, value in own
        }

    assert {pair.values for pair in PAIRS} >= IN_CI
    assert {sampler for sampler, _ in IN_CI} == SAMPLERS.keys()
    assert options(family for _, family in IN_CI) == options(FAMILIES)
    default = [MODELS[family] for sampler, family in IN_CI if sampler == "whitened"]
    assert {model.errors for model in default if model.leverage} == LAWS.keys()


@pytest.mark.costly
@pytest.mark.parametrize(("sampler", "family"), PAIRS)
def test_the_joint_distribution_is_invariant(sampler, family, monkeypatch):
    monkeypatch.setattr(
        mixture_proposal, "DRAWS", 20
    )  # any fit is valid, and each replicate has one
    monkeypatch.setattr(mixture_proposal, "ROUNDS", 1)
    model = MODELS[family]
    missing = () if family == "plain" else GAPS
    replicates = 4000 if sampler == "whitened" else 8000
    settings = {"replicates": replicates, "steps": STEPS.get((sampler, family), 12)}
    invariance.assert_invariant(model, SAMPLERS[sampler], missing=missing, **settings)
    jax.clear_caches()

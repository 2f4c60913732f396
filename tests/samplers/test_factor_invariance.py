"""The factor model's kernel leaves the joint distribution as it was."""

import numpy as np
import pytest
from numpyro.distributions import StudentT

import jaxsv
from jaxsv import priors
from jaxsv.families.factor.sampler import kernel, ordinary, pivotal
from tests import invariance

GAPS = (5, (0, 1), (1, 1), (9, 0), (9, 2), (15, 2))
LOADINGS = priors.Normal(0.3, 0.8)
# With three assets all are pivotal. Five and one factor leave two lanes, and 13 leave two tiles.
CASES = {
    "lanes, leverage, t, constant": {
        "assets": 5,
        "factors": 1,
        "leverage": True,
        "errors": "t",
        "constant": True,
        "priors": {"loadings": StudentT(5, 0.3, 0.7), "constant": StudentT(5, 0.2, 0.5)},
    },
    "lanes, default loadings": {"assets": 7},
    "lanes, shrinkage, zeros, fixed mu and phi": {
        "assets": 7,
        "shrinkage": 0.4,
        "zero_loadings": "upper",
        "priors": {"mu": priors.Fixed(-0.5), "phi": priors.Fixed(0.7)},
    },
    "tiles, as on an accelerator": {"assets": 13, "factors": 1, "errors": "t"},
    "leverage, t": {"leverage": True, "errors": "t", "priors": {"loadings": LOADINGS}},
    "default loadings": {},
    "shrinkage, zeros": {"shrinkage": 0.4, "zero_loadings": "upper", "errors": "t"},
    "fixed mu and phi": {
        "priors": {"loadings": LOADINGS, "mu": priors.Fixed(-0.5), "phi": priors.Fixed(0.7)}
    },
    "fixed loadings": {"leverage": True, "priors": {"loadings": priors.Fixed(np.eye(3, 2) + 0.5)}},
}
IN_CI = ("lanes, leverage, t, constant", "lanes, shrinkage, zeros, fixed mu and phi")


@pytest.mark.costly
@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=() if c in IN_CI else pytest.mark.slow) for c in CASES]
)
def test_the_joint_distribution_is_invariant(case, monkeypatch):
    monkeypatch.setattr(pivotal, "FEWEST_OTHERS", 2)
    monkeypatch.setattr(ordinary, "WIDTH", 8)
    monkeypatch.setattr(kernel, "MORE_ROUNDS_FROM", (7,))
    options = {"factors": 2, "assets": 3} | CASES[case]
    names = jaxsv.FactorSV(**options).parameters().keys() - {"loadings", "constant"}
    options["priors"] = {k: invariance.PRIORS[k] for k in names} | options.get("priors", {})
    model, sampler = jaxsv.FactorSV(**options), jaxsv.samplers.Whitened()
    with jaxsv.parallel_in_time("accelerator" in case):
        invariance.assert_invariant(model, sampler, missing=GAPS, replicates=3000, steps=8)

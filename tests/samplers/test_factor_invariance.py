"""The factor model's kernel leaves the joint distribution as it was."""

import numpy as np
import pytest

import jaxsv
from jaxsv import priors
from tests import invariance

GAPS = (5, (0, 1), (1, 1), (9, 0), (9, 2), (15, 2))
LOADINGS = priors.Normal(0.3, 0.8)
CASES = {
    "leverage, t": {"leverage": True, "errors": "t", "priors": {"loadings": LOADINGS}},
    "default loadings": {},
    "shrinkage, zeros": {"shrinkage": 0.4, "zero_loadings": "upper", "errors": "t"},
    "fixed mu and phi": {
        "priors": {"loadings": LOADINGS, "mu": priors.Fixed(-0.5), "phi": priors.Fixed(0.7)}
    },
    "fixed loadings": {"leverage": True, "priors": {"loadings": priors.Fixed(np.eye(3, 2) + 0.5)}},
}


@pytest.mark.costly
@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=() if c == "leverage, t" else pytest.mark.slow) for c in CASES]
)
def test_the_joint_distribution_is_invariant(case):
    options = {"factors": 2, "assets": 3} | CASES[case]
    names = jaxsv.FactorSV(**options).parameters().keys() - {"loadings"}
    options["priors"] = {k: invariance.PRIORS[k] for k in names} | options.get("priors", {})
    model, sampler = jaxsv.FactorSV(**options), jaxsv.samplers.Whitened()
    invariance.assert_invariant(model, sampler, missing=GAPS, replicates=3000, steps=8)

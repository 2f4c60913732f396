"""A checkpoint knows its own run, for every family, and no other."""

import jax
import numpy as np
import pytest

import jaxsv
from jaxsv.inference.request import Request
from jaxsv.models import arguments
from jaxsv.models.family import ROWS
from jaxsv.models.handling import in_units_of
from jaxsv.storage import checkpoints

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MODELS = [row.example()[0] for kind, row in ROWS.items() if kind.__module__.startswith("jaxsv")]
MODELS += [
    jaxsv.FactorSV(factors=2, zero_loadings="upper", shrinkage=0.3),
    jaxsv.SV(components=2, priors={"phi": [jaxsv.priors.SignedBeta(9, k) for k in (1, 3)]}),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_it_opens_for_its_own_model_and_numbers_alone(model, tmp_path):
    y = 3e-5 * np.random.default_rng(0).normal(size=(40, 3)[: 1 + model.is_multivariate])
    model, data = arguments.sized(model, y, arguments.Covariates())
    model, path = in_units_of(model, data), tmp_path / "run.npz"
    request = Request(jaxsv.samplers.Whitened(), 0, "auto", 2, 20, 20, 1, None, None, "float64")
    checkpoints.for_fit(path, model, data, request)[1].write([np.arange(3)], [1])
    begun, kept = checkpoints.for_fit(path, model, data, request)
    assert begun == model
    assert kept.found[0].tolist() == [0, 1, 2]
    for other in (
        (jaxsv.SV(errors="lognormal"), data, request),
        (model, jax.tree.map(np.flipud, data), request),
        (model, data, request._replace(seed=1)),
        (model, data, request._replace(sampler=jaxsv.samplers.Whitened(parameter_moves=2))),
    ):
        with pytest.raises(ValueError, match="belongs to a run with another"):
            checkpoints.for_fit(path, *other)

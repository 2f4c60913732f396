import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsv
from jaxsv import priors
from tests import oracle

pytestmark = pytest.mark.optimised

RNG = np.random.default_rng(0)
DATES = pd.bdate_range("2020", periods=300)
X = pd.DataFrame({"rate": 1e-4 * RNG.normal(size=300), "sales": 1e6 * RNG.random(300)}, DATES)
Y = pd.Series(5000 + X @ [1e7, 0.002] + 1000 * RNG.normal(size=300), DATES)


@pytest.mark.costly
def test_with_constant_volatility_the_coefficients_are_those_of_least_squares():
    held = {"mu": np.log(1e6), "phi": 0.0, "sigma": 1e-4}
    given = {name: priors.Fixed(value) for name, value in held.items()}
    model = jaxsv.SV(constant=True, ar=2, priors=given | {"coef": priors.Normal(0, 1e12)})
    y = Y.mask(np.arange(300) == 100)
    fit = jaxsv.fit(model, y, x=X)

    table = pd.DataFrame({"y": y, "const": 1.0, "ar1": y.shift(1), "ar2": y.shift(2), **X}).dropna()
    design = table.drop(columns="y")
    inverse = np.linalg.pinv((design / design.max()).to_numpy()) / design.max().to_numpy()[:, None]
    means, sds = inverse @ table["y"], 1000 * np.linalg.norm(inverse, axis=1)
    draws = dict(zip(design, np.moveaxis(fit.draws["coef"], -1, 0), strict=True))
    oracle.assert_moments(
        draws, dict(zip(design, zip(means, sds, 0 * sds, strict=True), strict=True))
    )
    assert fit.converged
    assert list(fit.summary().index[3:]) == [f"coef[{name}]" for name in design]
    assert_allclose(fit.to_arviz().posterior["coef"].sel(coef_dim_0="ar2"), draws["ar2"])
    assert fit.diagnostics().loc["coef[rate]"].shape == (4, 3)


@pytest.mark.parametrize(
    ("options", "x", "message"),
    [
        ({}, X[1:], "299 rows"),
        ({}, X.to_numpy()[1:], "299 rows, and y has 300"),
        ({}, X.shift(1, freq="D"), "different dates"),
        ({}, X.shift(1), "not finite in column 'rate' at 2020-01-01"),
        ({"regressors": 3}, X, "x has 2 columns"),
        ({"ar": 200}, None, "Only 100 observations"),
        ({"priors": {"coef": priors.Normal(0, 1)}}, None, "prior for 'coef'"),
    ],
)
def test_bad_regressors_are_refused(options, x, message):
    with pytest.raises(ValueError, match=message):
        jaxsv.fit(jaxsv.SV(**options), Y - Y.mean(), x=x)

"""The registry's rows for GARCH and its kin, which the defaults for a `Recursive` model serve."""

from jaxsv.families.garch.bekk import BEKK
from jaxsv.families.garch.univariate import EGARCH, GARCH
from jaxsv.models.abilities.panel import resized
from jaxsv.models.family import BuiltInFamily, Family

_FLAGS = {
    "in_mean": "put volatility in the mean",
    "errors": "the law of the errors",
    "constant": "put a constant in the mean",
}
_ASYMMETRIC = {"asymmetric": "let falls count for more, in garch (GJR) and bekk"}
_PARAMS = {"omega": 0.1, "alpha": 0.1, "gamma": 0.8, "beta": 0.1}

GARCH_ROWS = (
    Family(
        model=GARCH,
        example=lambda: (
            GARCH(in_mean="sd", asymmetric=True, errors="t"),
            _PARAMS | {"asymmetry": 0.1, "nu": 8.0},
        ),
        name="garch",
        flags=_FLAGS | _ASYMMETRIC,
    ),
    Family(
        model=EGARCH,
        example=lambda: (EGARCH(in_mean="log_variance"), _PARAMS | {"alpha": -0.1, "delta": 0.2}),
        name="egarch",
        flags=_FLAGS,
    ),
    BuiltInFamily(
        model=BEKK,
        example=lambda: (
            BEKK(asymmetric=True),
            {"omega": [0.1, 0.2], "omega_corr": [0.4]}
            | {"a": [0.3, 0.2], "b": [0.9, 0.9], "c": [0.2, 0.3]},
        ),
        name="bekk",
        flags=_ASYMMETRIC,
        for_assets=resized,
    ),
)

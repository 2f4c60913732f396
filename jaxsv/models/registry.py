"""The families, by the names that saved fits, the command and the contract tests know them by."""

from jaxsv.models.base import Model
from jaxsv.models.one_series import garch, sv
from jaxsv.models.several import bekk, factor, mesv, msv

_KINDS = (sv.SV, mesv.MESV, msv.MSV, factor.FactorSV, garch.GARCH, garch.EGARCH, bekk.BEKK)

FAMILIES: dict[str, type[Model]] = {kind.__name__: kind for kind in _KINDS}

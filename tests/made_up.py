"""A fit whose draws are all one point, made without sampling."""

import numpy as np

import jaxsv
from jaxsv.inference.chain import Records
from jaxsv.inference.run import Settings
from jaxsv.results.choice import fit_class
from jaxsv.samplers.whitening.series_kernel import WhitenedInfo


def fit_at(model, params, y, state, x=None, draws=10):
    def repeated(value):
        return np.broadcast_to(np.asarray(value, float), (2, draws, *np.shape(value)))

    paths = repeated(np.broadcast_to(state, (len(y), *np.shape(state))))
    info = WhitenedInfo(repeated(0.8), repeated(0.5))
    records = Records(
        {k: repeated(v) for k, v in params.items()}, repeated(state), info, None, paths
    )
    return fit_class(model)(model, y, x, Settings(jaxsv.samplers.Whitened(), 0, 1, 1, 0), records)

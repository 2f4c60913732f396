import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxsv.models import Data
from jaxsv.runtime.traces import Traces


def scaled(factor, calls):
    def function(data):
        calls.append(factor)
        return data._replace(y=factor * data.y)

    return function


def data(length):
    return (Data(np.arange(float(length)), np.ones(length, bool), jnp.zeros((length, 0))),)


def test_a_later_process_does_not_trace_again(tmp_path):
    calls = []
    for _ in range(2):
        found = Traces(tmp_path).call("double", scaled(2, calls), data(3))
        assert_array_equal(found.y, [0, 2, 4])
    assert calls == [2]


def test_another_name_or_shape_is_another_program(tmp_path):
    traces = Traces(tmp_path)
    for factor, length in ((2, 3), (3, 3), (3, 4)):
        found = traces.call(str(factor), scaled(factor, []), data(length))
        assert_array_equal(found.y, factor * np.arange(length))


@pytest.mark.parametrize("trouble", ["damaged", "no folder"])
def test_trouble_costs_only_a_trace(tmp_path, trouble):
    calls = []
    Traces(tmp_path).call("double", scaled(2, calls), data(3))
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    folder = tmp_path if trouble == "damaged" else tmp_path / "absent"
    assert_array_equal(Traces(folder).call("double", scaled(2, calls), data(3)).y, [0, 2, 4])
    assert calls == [2, 2]

import numpy as np
import pytest

from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.records import pointer
from foodsweep.numerics.vectors import exp, lanes_of, load, scaled_power_of_two, store


@kernel(cache=False)
def exponentials(given, natural, binary):
    for at in range(0, len(given), lanes_of(pointer(given))):
        store(pointer(natural), at, exp(load(pointer(given), at)))
        store(pointer(binary), at, scaled_power_of_two(load(pointer(given), at), 3.0))


@pytest.mark.parametrize(("dtype", "limit", "error"), [(np.float64, 700, 1e-13), (np.float32, 43, 3e-6)])
def test_exponentials_match_numpy_and_stay_finite_beyond_their_range(dtype, limit, error):
    beyond = [-1e30, -2 * limit, 2 * limit, 1e30]
    given = np.append(np.linspace(-limit, limit, 4091), [*beyond, np.nan]).astype(dtype)
    natural, binary = np.empty((2, len(given)), dtype)
    exponentials(given, natural, binary)
    exact = given.astype(float)
    np.testing.assert_allclose(natural, np.exp(exact.clip(-limit, limit)), rtol=error)
    np.testing.assert_allclose(binary[:-5], 3 * np.exp2(exact[:-5]), rtol=error / 10)
    np.testing.assert_allclose(np.log(binary[-5:] / 3), limit * np.sign(exact[-5:]), atol=0.5)

import numpy as np
import pytest

import tfpercival as tp


def test_default_band():
    np.testing.assert_array_equal(tp.Band().frequencies, np.arange(525, 5243) * 2.0**-19)


@pytest.mark.parametrize("arguments", [(2e-3, 1e-3), (0, 1), (1e-3, np.nan), (1e-3, 1e-2, 1e-12)])
def test_bad_band(arguments):
    with pytest.raises(tp.InputError, match="(?i)band"):
        tp.Band(*arguments)

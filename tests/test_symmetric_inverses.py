import numpy as np
import pytest

from zacreg.core.arrays import symmetric_inverses


@pytest.mark.parametrize("dim", [2, 3])
def test_they_agree_with_lapack(dim):
    factors = np.random.default_rng(0).normal(size=(50, dim, 5))
    matrices = factors @ factors.transpose(0, 2, 1)
    inverses, determinants = symmetric_inverses(matrices)
    np.testing.assert_allclose(inverses, np.linalg.inv(matrices), atol=1e-10)
    np.testing.assert_allclose(determinants, np.linalg.det(matrices))

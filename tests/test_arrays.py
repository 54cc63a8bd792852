import numpy as np
from scipy.stats import kstest

from yourcast.arrays import quick_normals


def test_quick_normals_are_independent_standard_normals():
    normals = quick_normals(np.random.default_rng(0), (3, 100_001))
    assert normals.shape == (3, 100_001)
    assert kstest(normals.ravel(), "norm").pvalue > 0.01
    # The two halves come from the same radii and angles.
    halves = normals.ravel()[:150_000], normals.ravel()[150_002:300_002]
    assert abs(np.corrcoef(*halves)[0, 1]) < 0.01
    assert abs(np.corrcoef(*np.square(halves))[0, 1]) < 0.01

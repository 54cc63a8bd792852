"""Array types, and a bound on their logarithms.

Shapes in docstrings use C for areas, A for ages, T for years and K for terms.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
# Logarithms are clipped to this, so that the products and inverses of absurd rates stay finite.
LARGEST_LOG = 100.0

"""Array types.

Shapes in docstrings use C for areas, A for ages, T for years and K for terms.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

"""The tanh-sinh quadrature rule on [0, 1] (Takahasi and Mori 1974), untroubled by a singularity at an end."""

import numpy as np
from scipy.special import expit

_STEP = 1 / 6
_GRID = np.arange(-18, 19) * _STEP
NODES = expit(np.pi * np.sinh(_GRID))
WEIGHTS = _STEP * np.pi * np.cosh(_GRID) * NODES * NODES[::-1]

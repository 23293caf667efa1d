"""A box in an image. The state is its centre, that centre's velocity, and its width and height.

What is twice as near moves twice as fast in the image, so all noise is in proportion to the box's
scale s, which is its longer side.
"""

import math

from trackd.arrays import Floats
from trackd.compiled.jit import inner

SIZE, BOX_STATE = 4, 6  # where the width stands in the state, and the state's length
# A mode's rates, each a pair for across and down, in units of s^2: the spectral densities of white
# acceleration, of a random walk and of the size's walk, and the variance of a new box's velocity.
WHITE, WALK, RESIZE, SPEED = range(0, 8, 2)
BORDER_SHARE = 0.006  # of the image: an edge so near the image's own is taken to be cut off by it


@inner
def set_matrix(matrix: Floats) -> None:
    """Extend F: the width and the height stay."""
    matrix[SIZE, SIZE], matrix[SIZE + 1, SIZE + 1] = 1.0, 1.0


@inner
def add_box_noise(rates: Floats, image: Floats, dt: float, x: Floats, cov: Floats) -> None:
    """P <- P + s^2 Q, and more for an edge that the image's border may stop."""
    squared = max(x[SIZE], x[SIZE + 1], 1.0) ** 2
    for i in range(2):
        _add_cut_off(i, image[i], dt, x, cov)
        q = squared * rates[WHITE + i]
        cov[i, i] += q * dt**3 / 3 + squared * rates[WALK + i] * dt
        cov[i, 2 + i] += q * dt * dt / 2
        cov[2 + i, i] += q * dt * dt / 2
        cov[2 + i, 2 + i] += q * dt
        cov[SIZE + i, SIZE + i] += squared * rates[RESIZE + i] * dt


@inner
def _add_cut_off(i: int, far_border: float, dt: float, x: Floats, cov: Floats) -> None:
    """Along axis i, an edge at the border may stay there while its target moves on by v dt.

    That edge alone then errs by an e of the variance E[v^2] dt^2. It moves the centre by e / 2, and
    the size by e for the far edge and -e for the near one.
    """
    variance = min((x[2 + i] ** 2 + cov[2 + i, 2 + i]) * dt * dt, x[SIZE + i] ** 2)
    reach = BORDER_SHARE * far_border + math.sqrt(variance)
    for sign, border in ((-1.0, 0.0), (1.0, far_border)):
        if abs(x[i] + sign * x[SIZE + i] / 2 - border) < reach:
            cov[i, i] += variance / 4
            cov[i, SIZE + i] += sign * variance / 2
            cov[SIZE + i, i] += sign * variance / 2
            cov[SIZE + i, SIZE + i] += variance

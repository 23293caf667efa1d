"""A box in an image. The state is its centre, that centre's velocity, and its width and height.

What is twice as near moves twice as fast in the image, so all noise is in proportion to the box's
scale s, which is its longer side.
"""

from trackd.arrays import Floats
from trackd.compiled.jit import inner

SIZE, BOX_STATE = 4, 6  # where the width stands in the state, and the state's length
# A mode's rates, each a pair for across and down, in units of s^2: the spectral densities of white
# acceleration, of a random walk and of the size's walk, and the variance of a new box's velocity.
WHITE, WALK, RESIZE, SPEED = range(0, 8, 2)


@inner
def set_matrix(matrix: Floats) -> None:
    """Extend F of constant velocity: the width and the height stay."""
    matrix[SIZE, SIZE], matrix[SIZE + 1, SIZE + 1] = 1.0, 1.0


@inner
def add_box_noise(rates: Floats, dt: float, x: Floats, cov: Floats) -> None:
    """P <- P + s^2 Q"""
    squared = max(x[SIZE], x[SIZE + 1], 1.0) ** 2
    for i in range(2):
        q = squared * rates[WHITE + i]
        cov[i, i] += q * dt**3 / 3 + squared * rates[WALK + i] * dt
        cov[i, 2 + i] += q * dt * dt / 2
        cov[2 + i, i] += q * dt * dt / 2
        cov[2 + i, 2 + i] += q * dt
        cov[SIZE + i, SIZE + i] += squared * rates[RESIZE + i] * dt

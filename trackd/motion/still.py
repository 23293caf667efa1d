"""Standing still: the velocity is zero, and the position wanders a little."""

from trackd.arrays import Floats
from trackd.compiled.jit import inner


@inner
def standing_still(
    axes: int, density: float, spread: float, dt: float, matrix: Floats, noise: Floats
) -> None:
    """p <- p plus a random walk of this density, and v <- 0 with the variance `spread`."""
    for i in range(axes):
        matrix[i, i], noise[i, i], noise[axes + i, axes + i] = 1.0, density * dt, spread

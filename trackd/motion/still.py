"""Standing still: the velocity is zero, and the position wanders a little."""

from trackd.arrays import Floats
from trackd.compiled.jit import inner


@inner
def set_matrix(axes: int, matrix: Floats) -> None:
    """p <- p, and v <- 0."""
    for i in range(axes):
        matrix[i, i] = 1.0


@inner
def set_noise(axes: int, density: float, spread: float, dt: float, noise: Floats) -> None:
    """The place makes a random walk of this density, and the velocity has the variance `spread`."""
    for i in range(axes):
        noise[i, i], noise[axes + i, axes + i] = density * dt, spread

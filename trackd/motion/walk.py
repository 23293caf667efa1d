"""Brownian motion: the place makes a random walk, and there is no velocity.

With the diffusion coefficient D, the variance along each axis grows by 2 D per second. A target
that stands still is one that diffuses very little.
"""

from trackd.arrays import Floats
from trackd.compiled.jit import inner


@inner
def set_matrix(axes: int, matrix: Floats) -> None:
    """p <- p, and v <- 0."""
    for i in range(axes):
        matrix[i, i] = 1.0


@inner
def set_noise(axes: int, density: float, spread: float, dt: float, noise: Floats) -> None:
    """The place gains the variance `density` = 2 D per second, and the velocity has `spread`."""
    for i in range(axes):
        noise[i, i], noise[axes + i, axes + i] = density * dt, spread

"""Constant acceleration, with white jerk."""

from trackd.arrays import Floats
from trackd.compiled.jit import inner
from trackd.motion.cv import add_white_noise


@inner
def set_matrix(axes: int, dt: float, matrix: Floats) -> None:
    """Extend F of constant velocity: p <- p + a dt^2 / 2 and v <- v + a dt."""
    for i in range(axes):
        a = 2 * axes + i
        matrix[i, a], matrix[axes + i, a], matrix[a, a] = dt * dt / 2, dt, 1.0


@inner
def set_noise(axes: int, density: float, dt: float, noise: Floats) -> None:
    """Extend Q of constant velocity by white jerk of this density."""
    for i in range(2 * axes, 3 * axes):
        noise[i, i] = 0.0
    add_white_noise(noise, axes, 3, density, dt)

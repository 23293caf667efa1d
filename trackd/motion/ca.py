"""Constant acceleration, with white jerk."""

from trackd.arrays import Floats
from trackd.compiled.jit import inner
from trackd.motion.cv import add_white_noise


@inner
def add_acceleration(axes: int, density: float, dt: float, matrix: Floats, noise: Floats) -> None:
    """Extend F and Q of constant velocity: p <- p + a dt^2 / 2 and v <- v + a dt."""
    for i in range(axes):
        a = 2 * axes + i
        matrix[i, a], matrix[axes + i, a], matrix[a, a], noise[a, a] = dt * dt / 2, dt, 1.0, 0.0
    add_white_noise(noise, axes, 3, density, dt)

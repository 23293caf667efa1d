"""Constant velocity, with white acceleration."""

from trackd.arrays import Floats
from trackd.compiled.jit import inner

_FACTORIAL = (1.0, 1.0, 2.0)


@inner
def add_white_noise(noise: Floats, axes: int, order: int, density: float, dt: float) -> None:
    """Q of a chain of `order` integrators: q dt^(a+b+1) / (a! b! (a+b+1)), a and b from the end."""
    for a in range(order):
        for b in range(order):
            entry = density * dt ** (a + b + 1.0) / (_FACTORIAL[a] * _FACTORIAL[b] * (a + b + 1))
            for axis in range(axes):
                noise[(order - 1 - a) * axes + axis, (order - 1 - b) * axes + axis] += entry


@inner
def set_matrix(axes: int, dt: float, matrix: Floats) -> None:
    """F of the position and the velocity: p <- p + v dt."""
    for i in range(axes):
        matrix[i, i], matrix[i, axes + i], matrix[axes + i, axes + i] = 1.0, dt, 1.0

"""A level coordinated turn, whose rate is the last entry of the state."""

import math

from trackd.arrays import Floats
from trackd.compiled.jit import inner


@inner
def set_matrix(matrix: Floats) -> None:
    """Extend F of constant velocity: the turn rate stays."""
    matrix[len(matrix) - 1, len(matrix) - 1] = 1.0


@inner
def set_noise(density: float, dt: float, noise: Floats) -> None:
    """Extend Q of constant velocity: the turn rate makes a random walk of this density."""
    noise[len(noise) - 1, len(noise) - 1] = density * dt


@inner
def coordinated_turn(x: Floats, axes: int, dt: float, moved: Floats, jacobian: Floats) -> None:
    """The horizontal part of a coordinated turn at rate w, and its derivatives.

    With v the velocity as a complex number: v <- v e^(i w dt), p <- p + v (e^(i w dt) - 1) / (i w).
    """
    last = len(x) - 1
    rate, velocity = x[last], complex(x[axes], x[axes + 1])
    angle = rate * dt
    spin = complex(math.cos(angle), math.sin(angle))
    if abs(angle) < 1e-4:
        arc, arc_slope = dt * complex(1.0, angle / 2), dt * dt * complex(-angle / 3, 0.5)
    else:
        arc = complex(spin.imag / rate, (1.0 - spin.real) / rate)
        arc_slope = (dt * spin - arc) * (1.0 / rate)
    for row, factor, slope in ((0, arc, arc_slope), (axes, spin, 1j * dt * spin)):
        jacobian[row, axes], jacobian[row, axes + 1] = factor.real, -factor.imag
        jacobian[row + 1, axes], jacobian[row + 1, axes + 1] = factor.imag, factor.real
        change = velocity * slope
        jacobian[row, last], jacobian[row + 1, last] = change.real, change.imag
    step, turned = velocity * arc, velocity * spin
    moved[0], moved[1] = x[0] + step.real, x[1] + step.imag
    moved[axes], moved[axes + 1] = turned.real, turned.imag

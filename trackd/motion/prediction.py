"""How targets move: constant velocity, constant acceleration, coordinated turn, and their mixture.

All modes of a model share one state: position, velocity, then acceleration if any mode uses it, and
last the turn rate if any mode turns. A mode holds the entries that it does not use at their prior.
"""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.jit import inlined, inner, kernel
from trackd.numerics.belief import Beliefs, blank_beliefs, is_planar, mix_modes
from trackd.numerics.linalg import add_congruent, copy_matrix, multiply

VELOCITY, ACCELERATION, TURN = range(3)
_FACTORIAL = (1.0, 1.0, 2.0)


class Motion(NamedTuple):
    axes: int
    kind: Ints  # (modes,)
    process_noise: Floats  # (modes,) spectral density of white acceleration
    drift: Floats  # (modes,) spectral density of white jerk, or of the turn rate's change
    rates: Floats  # (modes, modes) switches a second, from row to column
    first_mode: Floats  # (modes,) probabilities for a new target
    prior_variance: Floats  # (state,) of a new target; the position entries are unused


class Transition(NamedTuple):
    """A motion model over one time step."""

    dt: float
    matrix: Floats  # (modes, state, state) F
    noise: Floats  # (modes, state, state) Q
    switch: Floats  # (modes, modes) probabilities, from row to column


@inner
def _add_white_noise(noise: Floats, axes: int, order: int, density: float, dt: float) -> None:
    """Q of a chain of `order` integrators: q dt^(a+b+1) / (a! b! (a+b+1)), a and b from the end."""
    for a in range(order):
        for b in range(order):
            entry = density * dt ** (a + b + 1.0) / (_FACTORIAL[a] * _FACTORIAL[b] * (a + b + 1))
            for axis in range(axes):
                noise[(order - 1 - a) * axes + axis, (order - 1 - b) * axes + axis] += entry


@kernel
def transition(motion: Motion, dt: float) -> Transition:
    """F and Q of each mode, and the switching probabilities for at most one switch a step."""
    modes, size, axes = len(motion.kind), len(motion.prior_variance), motion.axes
    matrix, noise = np.zeros((modes, size, size)), np.zeros((modes, size, size))
    switch = np.zeros((modes, modes))
    for k in range(modes):
        order = 3 if motion.kind[k] == ACCELERATION else 2
        for i in range(order * axes):
            for ahead in range(order - i // axes):
                matrix[k, i, i + ahead * axes] = dt ** float(ahead) / _FACTORIAL[ahead]
        for i in range(order * axes, size):
            noise[k, i, i] = motion.prior_variance[i]
        _add_white_noise(noise[k], axes, 2, motion.process_noise[k], dt)
        if motion.kind[k] == ACCELERATION:
            _add_white_noise(noise[k], axes, 3, motion.drift[k], dt)
        elif motion.kind[k] == TURN:
            matrix[k, size - 1, size - 1] = 1.0
            noise[k, size - 1, size - 1] = motion.drift[k] * dt
        leaving = 0.0
        for j in range(modes):
            leaving += motion.rates[k, j]
        switch[k, k] = math.exp(-leaving * dt)
        for j in range(modes):
            if motion.rates[k, j] > 0.0:
                switch[k, j] += -math.expm1(-leaving * dt) * motion.rates[k, j] / leaving
    return Transition(dt, matrix, noise, switch)


@inner
def _turn(x: Floats, axes: int, dt: float, moved: Floats, jacobian: Floats) -> None:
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


@inner
def advance(kind: int, axes: int, dt: float, matrix: Floats, x: Floats, moved: Floats) -> None:
    """moved = f(x) for one mode. For a turn, `matrix` becomes the Jacobian at x."""
    size = len(x)
    for i in range(size):
        entry = 0.0
        for j in range(size):
            entry += matrix[i, j] * x[j]
        moved[i] = entry
    if kind == TURN:
        _turn(x, axes, dt, moved, matrix)


@inner
def mixing_weights(mode: Floats, switch: Floats, to: int, weights: Floats) -> float:
    """weights[i] = P(mode i now, mode `to` next). Returns their sum."""
    total = 0.0
    for i in range(len(mode)):
        weights[i] = mode[i] * switch[i, to]
        total += weights[i]
    return total


@inlined
def _predict(
    beliefs: Beliefs, mass: Floats, motion: Motion, dt: float, out: Beliefs, size: int
) -> None:
    rows, modes = beliefs.mode.shape
    step = transition(motion, dt)
    weights, x, matrix = np.empty(modes), np.empty(size), np.empty((size, size))
    p, f_p = np.empty((size, size)), np.empty((size, size))
    for k in range(modes):
        copy_matrix(step.matrix[k], matrix)
        for row in range(rows):
            if mass[row] > 0.0:
                out.mode[row, k] = mixing_weights(beliefs.mode[row], step.switch, k, weights)
                mix_modes(beliefs, row, weights, x, p)
                advance(motion.kind[k], motion.axes, dt, matrix, x, out.mean[row, k])
                multiply(matrix, p, f_p)
                add_congruent(step.noise[k], matrix, f_p, out.cov[row, k])


@kernel
def predict(beliefs: Beliefs, mass: Floats, motion: Motion, dt: float) -> Beliefs:
    """Move on by dt every row that has mass: x <- f(x), P <- F P F' + Q.

    With several modes, each starts from the mixture of the modes that switch to it (IMM).
    """
    rows, modes, size = beliefs.mean.shape
    out = blank_beliefs(rows, modes, size)
    if is_planar(beliefs) and is_planar(out):
        _predict(beliefs, mass, motion, dt, out, 4)
    else:
        _predict(beliefs, mass, motion, dt, out, size)
    return out

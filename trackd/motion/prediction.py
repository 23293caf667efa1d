"""Move beliefs on in time, under one motion model or a mixture of them.

All modes of a model share one state: position, velocity, then acceleration if any mode uses it, and
last the turn rate if any mode turns. A mode holds the entries that it does not use at their prior.
"""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.compiled.jit import inlined, inner, kernel
from trackd.motion.box import SIZE, add_box_noise
from trackd.motion.ca import add_acceleration
from trackd.motion.cv import constant_velocity
from trackd.motion.still import standing_still
from trackd.motion.turn import add_turn_rate, coordinated_turn
from trackd.numerics.belief import Beliefs, blank_beliefs, general_form, is_planar, mix_modes
from trackd.numerics.linalg import add_congruent, copy_matrix, multiply

VELOCITY, ACCELERATION, TURN, STILL, BOX = range(5)
_STILL_SPEED = 1e-3  # of a new target's; not zero, so that covariances stay positive definite


class Motion(NamedTuple):
    axes: int
    kind: Ints  # (modes,)
    process_noise: Floats  # (modes,) spectral density of white acceleration
    drift: Floats  # (modes,) spectral density of jerk, of the turn rate's change, or of a walk
    rates: Floats  # (modes, modes) switches per second, from row to column
    first_mode: Floats  # (modes,) probabilities for a new target
    prior_variance: Floats  # (state,) of a new target; the position entries are unused
    box_rates: Floats  # (modes, 8) see `motion.box`; without rows unless targets are boxes


class Transition(NamedTuple):
    """A motion model over one time step."""

    dt: float
    matrix: Floats  # (modes, state, state) F
    noise: Floats  # (modes, state, state) Q
    switch: Floats  # (modes, modes) probabilities, from row to column


@kernel
def transition(motion: Motion, dt: float) -> Transition:
    """F and Q of each mode, and the switching probabilities for at most one switch a step."""
    modes, size, axes = len(motion.kind), len(motion.prior_variance), motion.axes
    matrix, noise = np.zeros((modes, size, size)), np.zeros((modes, size, size))
    switch = np.zeros((modes, modes))
    for k in range(modes):
        for i in range(2 * axes, size):
            noise[k, i, i] = motion.prior_variance[i]
        if motion.kind[k] == STILL:
            spread = _STILL_SPEED**2 * motion.prior_variance[axes]
            standing_still(axes, motion.drift[k], spread, dt, matrix[k], noise[k])
        else:
            constant_velocity(axes, motion.process_noise[k], dt, matrix[k], noise[k])
        if motion.kind[k] == ACCELERATION:
            add_acceleration(axes, motion.drift[k], dt, matrix[k], noise[k])
        elif motion.kind[k] == TURN:
            add_turn_rate(motion.drift[k], dt, matrix[k], noise[k])
        elif motion.kind[k] == BOX:
            matrix[k, SIZE, SIZE], matrix[k, SIZE + 1, SIZE + 1] = 1.0, 1.0
        leaving = 0.0
        for j in range(modes):
            leaving += motion.rates[k, j]
        switch[k, k] = math.exp(-leaving * dt)
        for j in range(modes):
            if motion.rates[k, j] > 0.0:
                switch[k, j] += -math.expm1(-leaving * dt) * motion.rates[k, j] / leaving
    return Transition(dt, matrix, noise, switch)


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
        coordinated_turn(x, axes, dt, moved, matrix)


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
                if size > SIZE and motion.kind[k] == BOX:
                    add_box_noise(motion.box_rates[k], dt, x, out.cov[row, k])


def predict(beliefs: Beliefs, mass: Floats, motion: Motion, dt: float) -> Beliefs:
    """Move on by dt every row that has mass: x <- f(x), P <- F P F' + Q.

    With several modes, each starts from the mixture of the modes that switch to it (IMM).
    """
    return predict_in_one_form(beliefs, mass, motion, dt, general_form(beliefs))


@kernel
def predict_in_one_form(
    beliefs: Beliefs, mass: Floats, motion: Motion, dt: float, general: bool | None
) -> Beliefs:
    rows, modes, size = beliefs.mean.shape
    out = blank_beliefs(rows, modes, size)
    if general is not None:
        _predict(beliefs, mass, motion, dt, out, size)
    elif is_planar(beliefs) and is_planar(out):
        _predict(beliefs, mass, motion, dt, out, 4)
    else:
        raise ValueError("not planar")
    return out


@kernel
def shift(beliefs: Beliefs, motion: Motion, dt: Floats) -> None:
    """Move each row along its own course by its dt, in place, with no noise and no switching.

    So a shift by -dt undoes it, and an update can be made at another time than the belief's.
    """
    rows, modes, size = beliefs.mean.shape
    axes, x, zero = motion.axes, np.empty(size), np.zeros((size, size))
    matrix, f_p = np.empty((size, size)), np.empty((size, size))
    for row in range(rows):
        step = dt[row]
        for k in range(modes if step != 0.0 else 0):
            if motion.kind[k] == STILL:
                continue
            copy_matrix(zero, matrix)
            for i in range(size):
                x[i], matrix[i, i] = beliefs.mean[row, k, i], 1.0
            for i in range(axes):
                matrix[i, axes + i] = step
                if motion.kind[k] == ACCELERATION:
                    matrix[i, 2 * axes + i], matrix[axes + i, 2 * axes + i] = step * step / 2, step
            advance(motion.kind[k], axes, step, matrix, x, beliefs.mean[row, k])
            multiply(matrix, beliefs.cov[row, k], f_p)
            add_congruent(zero, matrix, f_p, beliefs.cov[row, k])

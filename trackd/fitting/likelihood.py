"""The noises under which given tracks' detections are most likely, by a Kalman filter."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from trackd.arrays import Floats

_MOST_STEPS, _MOST_TRACKS = 80, 120
_STEP = 1e-4  # of the finite differences
_STRIDE, _CLEARLY = 5, 1.3
_UNSEEN = 1.35  # by which the fit falls short of errors that persist
_OUTLYING = 16.0  # squared distance, past which a detection counts ever less
_LEASH = 1.6  # how far the log of a sigma may move in one fit


class Sighting(NamedTuple):
    t: float | Floats  # each field has a leading axis where several tracks are taken at once
    position: Floats
    shapes: Floats  # (sigmas, axes, axes): its covariance is the sum of these times the variances


def widened(
    tracks: list[list[Sighting]], sigmas: Floats, q: float, speed: float
) -> tuple[Floats, float]:
    """The result of `fit_noises` as it should be if errors persist from scan to scan.

    Such errors look like motion, and show as noise only between detections that are further apart.
    The worst of them break tracks, or bend them, so even that fit errs toward motion.
    """
    thinned = [x[k::_STRIDE] for x in tracks for k in range(_STRIDE) if len(x) >= 4 * _STRIDE]
    apart, calmer = fit_noises(thinned, sigmas, q, speed) if thinned else (sigmas, q)
    growth = np.log(apart / sigmas)
    if growth.min() > 0 and growth.mean() > np.log(_CLEARLY):
        return _UNSEEN * apart, calmer / _UNSEEN**4
    return sigmas, q


def fit_noises(
    tracks: list[list[Sighting]], sigmas: Floats, q: float, speed: float
) -> tuple[Floats, float]:
    """The sensors' sigmas, and the process noise."""
    pieces = [x[k : k + _MOST_STEPS] for x in tracks for k in range(0, len(x), _MOST_STEPS)]
    pieces = sorted(pieces, key=len, reverse=True)[:_MOST_TRACKS]
    steps = [
        Sighting(*map(np.array, zip(*(x[k] for x in pieces if len(x) > k), strict=True)))
        for k in range(len(pieces[0]))
    ]
    start = np.log(np.append(sigmas, np.sqrt(q)))
    offsets = _STEP * np.eye(len(start) + 1, len(start), -1)

    def cost(logs: Floats) -> tuple[float, Floats]:
        values = _cost(steps, np.exp(2 * (logs + offsets)), speed) / sum(map(len, pieces))
        return float(values[0]), (values[1:] - values[0]) / _STEP

    limits = list(zip(start - _LEASH, start + _LEASH, strict=True))
    best = np.exp(minimize(cost, start, jac=True, bounds=limits, options={"maxfun": 14}).x)
    return best[:-1], float(best[-1] ** 2)


def _cost(steps: list[Sighting], variances: Floats, speed: float) -> Floats:
    """Minus twice the log likelihood, for each row of variances. Tracks are longest first."""
    (count, axes), rows = steps[0].position.shape, len(variances)
    x, p = np.zeros((rows, count, 2 * axes, 1)), np.zeros((rows, count, 2 * axes, 2 * axes))
    x[..., :axes, 0], p[..., axes:, axes:] = steps[0].position, speed**2 * np.eye(axes)
    p[..., :axes, :axes] = np.einsum("rs,nsij->rnij", variances[:, :-1], steps[0].shapes)
    total, t = np.zeros(rows), np.asarray(steps[0].t)
    corner = [
        np.kron(block, np.eye(axes))
        for block in ([[1, 0], [0, 0]], [[0, 1], [0, 0]], [[0, 0], [0, 1]])
    ]
    for step in steps[1:]:
        count = len(step.position)
        dt, t = (step.t - t[:count])[:, None, None], np.asarray(step.t)
        move = np.eye(2 * axes) + dt * corner[1]
        shake = dt**3 / 3 * corner[0] + dt**2 / 2 * (corner[1] + corner[1].T) + dt * corner[2]
        x = move @ x[:, :count]
        p = move @ p[:, :count] @ move.swapaxes(1, 2) + variances[:, -1, None, None, None] * shake
        s = p[..., :axes, :axes] + np.einsum("rs,nsij->rnij", variances[:, :-1], step.shapes)
        inverse, gap = np.linalg.inv(s), step.position[..., None] - x[..., :axes, :]
        squared = (gap * (inverse @ gap)).sum(axis=(2, 3))
        squared = np.minimum(squared, _OUTLYING * (1 + np.log(np.maximum(squared / _OUTLYING, 1))))
        total += (np.linalg.slogdet(s)[1] + squared).sum(axis=1)
        gain = p[..., :axes] @ inverse
        x, p = x + gain @ gap, p - gain @ p[..., :axes, :]
    return total

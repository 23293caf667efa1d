"""How much of a Gaussian in the plane lies inside a polygon, and where.

In whitened coordinates u, the density is phi(u) = exp(-|u|^2 / 2) / (2 pi). By the divergence
theorem each integral over the polygon is one along its edges. On an edge, u = h n + s t, with t its
direction, n its outward normal and h its distance from the mean:

    int phi              =  sum over edges of int h (1 - exp(-|u|^2 / 2)) / (2 pi |u|^2) ds
    int u phi            = -sum over edges of n int phi ds
    int (u u' - I) phi   = -sum over edges of (h n int phi ds + t int s phi ds) n'

The first is summed by Gauss-Legendre quadrature, and the others have closed forms.
"""

import math

import numpy as np

from trackd.arrays import Floats
from trackd.compiled.jit import inner, kernel

_REACH = 6.0  # sigmas, beyond which the Gaussian is taken to have no mass
_NODES, _WEIGHTS = map(np.ascontiguousarray, np.polynomial.legendre.leggauss(24))


@inner
def _edge_mass(h: float, start: float, stop: float) -> float:
    """The first integral along one edge. Far from the mean it is the angle that the edge spans."""
    low, high = min(max(start, -_REACH), stop), max(min(stop, _REACH), start)
    if abs(h) >= _REACH or low >= high:
        low = high = start
    total = math.atan2(h * (low - start), h * h + start * low)
    total += math.atan2(h * (stop - high), h * h + high * stop)
    if low < high:
        for i in range(len(_NODES)):
            squared = h * h + (low + (high - low) * (_NODES[i] + 1) / 2) ** 2 + 1e-300
            total += (high - low) / 2 * _WEIGHTS[i] * h * -math.expm1(-squared / 2) / squared
    return total / (2 * math.pi)


@inner
def _add_edge(start: Floats, stop: Floats, first: Floats, second: Floats) -> float:
    """Add an edge's part of the second and third integrals, and return that of the first."""
    length = math.sqrt((stop[0] - start[0]) ** 2 + (stop[1] - start[1]) ** 2)
    if not length > 0.0:
        return 0.0
    along = (stop[0] - start[0]) / length, (stop[1] - start[1]) / length
    normal = along[1], -along[0]
    h, s = start[0] * normal[0] + start[1] * normal[1], start[0] * along[0] + start[1] * along[1]
    if abs(h) < _REACH and s < _REACH and s + length > -_REACH:
        peak = math.exp(-h * h / 2) / (2 * math.pi)
        between = math.erf((s + length) / math.sqrt(2)) - math.erf(s / math.sqrt(2))
        line = peak * math.sqrt(math.pi / 2) * between  # int phi ds
        moment = peak * (math.exp(-s * s / 2) - math.exp(-((s + length) ** 2) / 2))  # int s phi ds
        for a in range(2):
            first[a] -= normal[a] * line
            for b in range(2):
                second[a, b] -= (h * normal[a] * line + along[a] * moment) * normal[b]
    return _edge_mass(h, s, s + length)


@kernel
def partial_moments(polygon: Floats, mean: Floats, cov: Floats) -> tuple[Floats, Floats, Floats]:
    """For each Gaussian, the integrals over the polygon of 1, of d, and of d d' - cov.

    d = x - mean. The corners may run either way round, and the edges must not cross.
    """
    count, low, high = len(mean), np.full(2, np.inf), np.full(2, -np.inf)
    for corner in range(len(polygon)):
        for a in range(2):
            low[a], high[a] = min(low[a], polygon[corner, a]), max(high[a], polygon[corner, a])
    mass, first, second = np.zeros(count), np.zeros((count, 2)), np.zeros((count, 2, 2))
    root, white = np.zeros((2, 2)), np.empty((len(polygon), 2))  # cov = root root'
    for n in range(count):
        near = cov[n, 0, 0] > 0.0
        for a in range(2):
            gap = max(low[a] - mean[n, a], mean[n, a] - high[a], 0.0)
            near &= gap * gap < _REACH**2 * cov[n, a, a]
        if not near:
            continue
        root[0, 0] = math.sqrt(cov[n, 0, 0])
        root[1, 0] = cov[n, 1, 0] / root[0, 0]
        root[1, 1] = math.sqrt(max(cov[n, 1, 1] - root[1, 0] ** 2, 1e-14 * cov[n, 1, 1]))
        for corner in range(len(polygon)):
            white[corner, 0] = (polygon[corner, 0] - mean[n, 0]) / root[0, 0]
            across = polygon[corner, 1] - mean[n, 1] - root[1, 0] * white[corner, 0]
            white[corner, 1] = across / root[1, 1]
        total, pull, spread = 0.0, np.zeros(2), np.zeros((2, 2))
        for corner in range(len(polygon)):
            total += _add_edge(white[corner - 1], white[corner], pull, spread)
        sign = math.copysign(1.0, total)  # of the way round
        mass[n] = min(abs(total), 1.0) if abs(total) > 1e-7 else 0.0
        for a in range(2 if mass[n] > 0.0 else 0):
            for i in range(2):
                first[n, a] += sign * root[a, i] * pull[i]
                for b in range(2):
                    for j in range(2):
                        second[n, a, b] += sign * root[a, i] * spread[i, j] * root[b, j]
    return mass, first, second

"""Small matrix algebra, written out: at these sizes a LAPACK call costs more than the work."""

import math

from trackd.arrays import Floats
from trackd.compiled.jit import inner


@inner
def cholesky(a: Floats, n: int) -> float:
    """Overwrite the lower triangle of a[:n, :n] with L, where L L' = a. Returns det L.

    A pivot that rounding has driven to zero is held at 1e-14 of its diagonal entry.
    """
    determinant = 1.0
    for j in range(n):
        pivot = a[j, j]
        for k in range(j):
            pivot -= a[j, k] * a[j, k]
        least = 1e-14 * a[j, j] + 1e-300
        root = math.sqrt(least if pivot < least else pivot)
        a[j, j] = root
        determinant *= root
        for i in range(j + 1, n):
            entry = a[i, j]
            for k in range(j):
                entry -= a[i, k] * a[j, k]
            a[i, j] = entry / root
    return determinant


@inner
def whiten(lower: Floats, v: Floats, n: int) -> float:
    """Overwrite v with L^-1 v, and return its squared length: the Mahalanobis distance squared."""
    squared = 0.0
    for i in range(n):
        entry = v[i]
        for k in range(i):
            entry -= lower[i, k] * v[k]
        v[i] = entry / lower[i, i]
        squared += v[i] * v[i]
    return squared


@inner
def solve(lower: Floats, v: Floats, n: int) -> None:
    """Overwrite v with (L L')^-1 v."""
    whiten(lower, v, n)
    for i in range(n - 1, -1, -1):
        entry = v[i]
        for k in range(i + 1, n):
            entry -= lower[k, i] * v[k]
        v[i] = entry / lower[i, i]


@inner
def copy_matrix(a: Floats, out: Floats) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = a[i, j]


@inner
def multiply(a: Floats, b: Floats, out: Floats) -> None:
    """out = a b, for square matrices. Zeros in a, of which transitions have many, cost nothing."""
    n = a.shape[0]
    for i in range(n):
        for j in range(n):
            out[i, j] = 0.0
        for k in range(n):
            if a[i, k] != 0.0:
                for j in range(n):
                    out[i, j] += a[i, k] * b[k, j]


@inner
def add_congruent(base: Floats, a: Floats, a_p: Floats, out: Floats) -> None:
    """out = base + A P A', given a_p = A P. The result is exactly symmetric."""
    n = a.shape[0]
    for j in range(n):
        for i in range(j, n):
            out[j, i] = base[i, j]
        for k in range(n):
            if a[j, k] != 0.0:
                for i in range(j, n):
                    out[j, i] += a_p[i, k] * a[j, k]
        for i in range(j + 1, n):
            out[i, j] = out[j, i]


@inner
def wrap(angle: float) -> float:
    """The same direction in [-pi, pi]."""
    if -math.pi <= angle <= math.pi:
        return angle
    return (angle + math.pi) % (2 * math.pi) - math.pi


@inner
def chance_within(margin: float, variance: float) -> float:
    """Probability that a Gaussian whose mean is `margin` inside an edge is itself inside."""
    if margin * margin >= 36.0 * variance:
        return 1.0 if margin >= 0.0 else 0.0
    return 0.5 * math.erfc(-margin / math.sqrt(2.0 * variance))

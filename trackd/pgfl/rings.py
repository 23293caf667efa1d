"""Two kinds of arithmetic on truncated series. The last axis of an array holds the coefficients.

An array whose last axis has length 1 is a constant.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from trackd.pgfl.graph import Array, GeneratingFunction


class Ring(ABC):
    width: int  # coefficients of a series
    depth: int  # any higher power of a series without a constant term is zero

    @abstractmethod
    def linear(self, weights: Array) -> Array:
        """The sum of weights[..., m] g_m."""

    @abstractmethod
    def _convolve(self, a: Array, b: Array) -> Array:
        """The product of two series of full width."""

    def multiply(self, a: Array, b: Array) -> Array:
        return a * b if 1 in (a.shape[-1], b.shape[-1]) else self._convolve(a, b)

    def add(self, a: Array, b: Array) -> Array:
        return a + b if a.shape[-1] == b.shape[-1] else self.widened(a) + self.widened(b)

    def widened(self, a: Array) -> Array:
        return np.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, self.width - a.shape[-1])])

    def compose(self, law: GeneratingFunction, a: Array, order: int = 0) -> Array:
        """A derivative of G at a series: its Taylor series ends, as the rest's powers vanish."""
        at, rest = a[..., 0], a.copy()
        rest[..., 0] = 0
        total = law.derivative(at, order)[..., None]
        power = np.ones(1)
        for k in range(1, self.depth + 1 if rest.any() else 0):
            factor = law.derivative(at, order + k)[..., None] / math.factorial(k)
            power = self.multiply(power, rest)
            total = self.add(total, factor * power)
            if not law.derivative(np.ones_like(at), order + k + 1).any():
                break
        return total


class Nilpotents(Ring):
    """Each g_m squared is zero. Coefficient i is that of the g_m whose bits are set in i.

    The last coefficient is the mixed first derivative at 0, with no approximation.
    """

    def __init__(self, variables: int) -> None:
        self.width, self.depth = 2**variables, variables

    def linear(self, weights: Array) -> Array:
        series = np.zeros((*weights.shape[:-1], self.width))
        series[..., 2 ** np.arange(weights.shape[-1])] = weights
        return series

    def _convolve(self, a: Array, b: Array) -> Array:
        used_a, used_b = (np.flatnonzero(x.reshape(-1, self.width).any(axis=0)) for x in (a, b))
        if len(used_a) > len(used_b):
            a, b, used_a, used_b = b, a, used_b, used_a
        out = np.zeros(np.broadcast_shapes(a.shape, b.shape), np.result_type(a, b))
        for term in used_a:
            others = used_b[used_b & term == 0]
            out[..., others | term] += a[..., term, None] * b[..., others]
        return out


class Jets(Ring):
    """A value, its gradient and its Hessian in log g, at g = `radius`."""

    def __init__(self, radius: Array) -> None:
        self.radius, self._size = radius, len(radius)
        self.width, self.depth = 1 + self._size + self._size**2, 2

    def linear(self, weights: Array) -> Array:
        terms = weights * self.radius
        series = np.zeros((*terms.shape[:-1], self.width))
        series[..., 0], series[..., 1 : 1 + self._size] = terms.sum(axis=-1), terms
        series[..., 1 + self._size :: self._size + 1] = terms
        return series

    def split(self, a: Array) -> tuple[float, Array, Array]:
        a, size = self.widened(a), self._size
        return a[0], a[1 : 1 + size], a[1 + size :].reshape(size, size)

    def _convolve(self, a: Array, b: Array) -> Array:
        gradient = slice(1, 1 + self._size)
        out: Array = a * b[..., :1] + b * a[..., :1]
        out[..., 0] /= 2
        cross = a[..., gradient, None] * b[..., None, gradient]
        out[..., 1 + self._size :] += (cross + cross.swapaxes(-1, -2)).reshape(*out.shape[:-1], -1)
        return out

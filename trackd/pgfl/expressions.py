"""Functionals as a user writes them. Nothing is computed until one is asked a question."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from trackd.pgfl.evaluation import Evaluation
from trackd.pgfl.exact import ExactPosterior
from trackd.pgfl.graph import (
    Array,
    CompositionNode,
    ConstantNode,
    GeneratingFunction,
    IntegralNode,
    Node,
    ProductNode,
    Scans,
    SourceNode,
    SumNode,
    TargetsNode,
)
from trackd.pgfl.rings import Nilpotents
from trackd.pgfl.saddle import SaddlePosterior


class Functional(Node):
    """Add and multiply these, with each other and with numbers or arrays over the states."""

    __array_ufunc__ = None  # `array * functional` is ours to answer

    def __add__(self, other: "Functional | ArrayLike") -> "Functional":
        return Sum(self, other)

    def __mul__(self, other: "Functional | ArrayLike") -> "Functional":
        return Product(self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, count: int) -> "Functional":
        return Composition(Power(count), self)

    def at(self, values: Mapping["Targets", ArrayLike] | None = None) -> float:
        """The value with these functions h. Every other h, and every g, is 1."""
        constants = {h: np.asarray(value)[..., None] for h, value in (values or {}).items()}
        return float(Evaluation(self, Nilpotents(0), constants).value[0])

    def prior(self) -> ExactPosterior:
        """The target process before any measurement."""
        return self.given({})

    @overload
    def given(self, scans: Scans, method: Literal["exact"] = ...) -> ExactPosterior: ...

    @overload
    def given(self, scans: Scans, method: Literal["saddle"]) -> SaddlePosterior: ...

    def given(self, scans: Scans, method: str = "exact") -> ExactPosterior | SaddlePosterior:
        """Bayes' rule, with a list of measurements for each g. A g without one is not observed."""
        if method not in ("exact", "saddle"):
            raise ValueError(f"method must be 'exact' or 'saddle', not {method!r}")
        return ExactPosterior(self, scans) if method == "exact" else SaddlePosterior(self, scans)


class Targets(Functional, TargetsNode):
    """The indeterminate function h on so many states. Targets that share one are unlabelled."""

    def __init__(self, states: int) -> None:
        self.states = states


class Measurements:
    """The indeterminate function g of one scan."""

    def __call__(self, density: Callable[[Any], ArrayLike] | float) -> "Measured":
        """The integral of g(y) p(y) dy. `density(y)` is a number, or p(y | x) for each state."""
        return Measured(self, density if callable(density) else lambda _: density)


class Measured(Functional, SourceNode):
    """One source of measurements: see `Measurements`."""

    def __init__(self, scan: Measurements, density: Callable[[Any], ArrayLike]) -> None:
        self.scan, self.density = scan, density


class Constant(Functional, ConstantNode):
    def __init__(self, value: ArrayLike) -> None:
        self.value = np.asarray(value, np.float64)


class Operation(Functional):
    def __init__(self, *parts: Functional | ArrayLike) -> None:
        self.parts = tuple(x if isinstance(x, Functional) else Constant(x) for x in parts)


class Sum(Operation, SumNode):
    pass


class Product(Operation, ProductNode):
    pass


class Integral(Operation, IntegralNode):
    pass


class Composition(Operation, CompositionNode):
    def __init__(self, law: GeneratingFunction, argument: Functional | ArrayLike) -> None:
        super().__init__(argument)
        self.law = law


class Power:
    """z^count"""

    def __init__(self, count: int) -> None:
        if count < 0 or count != int(count):
            raise ValueError(f"a count must be a whole number, 0 or more, not {count!r}")
        self.count = int(count)

    def derivative(self, z: Array, order: int) -> Array:
        return np.asarray(float(math.perm(self.count, order)) * z ** max(self.count - order, 0))


def integral(integrand: Functional) -> Functional:
    """The sum over the states. With a matrix in the integrand, over its columns."""
    return Integral(integrand)


def product(factors: Iterable[Functional]) -> Functional:
    """The superposition of independent processes."""
    one: Functional = Constant(1.0)
    return reduce(Product, factors, one)

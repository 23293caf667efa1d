"""A functional as a graph of operations. Nothing is computed until it is asked a question.

States are the points of a grid or the particles of a cloud, so a function of the state is an
array, a pdf is an array that sums to 1, and an integral is a sum over the last axis.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from trackd.pgfl.exact import ExactPosterior
    from trackd.pgfl.laws import Law
    from trackd.pgfl.saddle import SaddlePosterior

Array: TypeAlias = NDArray[Any]
Scans: TypeAlias = Mapping["Measurements", Sequence[Any] | Array]


class Functional:
    """Add and multiply these, with each other and with numbers or arrays over the states."""

    __array_ufunc__ = None  # `array * functional` is ours to answer
    parts: tuple["Functional", ...] = ()

    def __add__(self, other: "Functional | ArrayLike") -> "Functional":
        return Sum(self, other)

    def __mul__(self, other: "Functional | ArrayLike") -> "Functional":
        return Product(self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, count: int) -> "Functional":
        from trackd.pgfl.laws import Fixed

        return Fixed(count)(self)

    def at(self, values: Mapping["Targets", ArrayLike] | None = None) -> float:
        """The value with these functions h. Every other h, and every g, is 1."""
        from trackd.pgfl.evaluation import Evaluation
        from trackd.pgfl.rings import Nilpotents

        constants = {h: np.asarray(value)[..., None] for h, value in (values or {}).items()}
        return float(Evaluation(self, Nilpotents(0), constants).value[0])

    def prior(self) -> "ExactPosterior":
        """The target process before any measurement."""
        return self.given({})

    @overload
    def given(self, scans: Scans, method: Literal["exact"] = ...) -> "ExactPosterior": ...

    @overload
    def given(self, scans: Scans, method: Literal["saddle"]) -> "SaddlePosterior": ...

    def given(self, scans: Scans, method: str = "exact") -> "ExactPosterior | SaddlePosterior":
        """Bayes' rule, with a list of measurements for each g. A g without one is not observed."""
        from trackd.pgfl.exact import ExactPosterior
        from trackd.pgfl.saddle import SaddlePosterior

        if method not in ("exact", "saddle"):
            raise ValueError(f"method must be 'exact' or 'saddle', not {method!r}")
        return ExactPosterior(self, scans) if method == "exact" else SaddlePosterior(self, scans)


class Targets(Functional):
    """The indeterminate function h on so many states. Targets that share one are unlabelled."""

    def __init__(self, states: int) -> None:
        self.states = states


class Measurements:
    """The indeterminate function g of one scan."""

    def __call__(self, density: Callable[[Any], ArrayLike] | float) -> "Measured":
        """The integral of g(y) p(y) dy. `density(y)` is a number, or p(y | x) for each state."""
        return Measured(self, density if callable(density) else lambda _: density)


class Measured(Functional):
    """One source of measurements: see `Measurements`."""

    def __init__(self, scan: Measurements, density: Callable[[Any], ArrayLike]) -> None:
        self.scan, self.density = scan, density


class Constant(Functional):
    def __init__(self, value: ArrayLike) -> None:
        self.value = np.asarray(value, np.float64)


class Operation(Functional):
    def __init__(self, *parts: Functional | ArrayLike) -> None:
        self.parts = tuple(x if isinstance(x, Functional) else Constant(x) for x in parts)


class Sum(Operation):
    """A mixture, when its terms' weights sum to 1."""


class Product(Operation):
    """The superposition of independent processes."""


class Integral(Operation):
    """Over the last axis of the states."""


class Composition(Operation):
    """A random number of independent copies."""

    def __init__(self, law: "Law", argument: Functional | ArrayLike) -> None:
        super().__init__(argument)
        self.law = law


def integral(integrand: Functional) -> Functional:
    """The sum over the states. With a matrix in the integrand, over its columns."""
    return Integral(integrand)


def product(factors: Iterable[Functional]) -> Functional:
    """The superposition of independent processes."""
    one: Functional = Constant(1.0)
    return reduce(Product, factors, one)


def in_order(root: Functional) -> list[Functional]:
    """Every node once, each after its parts."""
    done: dict[Functional, None] = {}
    stack = [root]
    while stack:
        if waiting := [part for part in stack[-1].parts if part not in done]:
            stack += waiting
        else:
            done[stack.pop()] = None
    return list(done)

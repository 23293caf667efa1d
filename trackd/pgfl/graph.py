"""A functional as a graph of operations: what the evaluators read.

States are the points of a grid or the particles of a cloud, so a function of the state is an
array, a pdf is an array that sums to 1, and an integral is a sum over the last axis.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Scans: TypeAlias = Mapping[Any, Sequence[Any] | Array]  # the measurements of each g


class GeneratingFunction(Protocol):
    def derivative(self, z: Array, order: int) -> Array:
        """The derivative of G of this order, at z."""


class Node:
    parts: tuple["Node", ...] = ()


class TargetsNode(Node):
    states: int


class SourceNode(Node):
    scan: object  # its g
    density: Callable[[Any], ArrayLike]


class ConstantNode(Node):
    value: Array


class SumNode(Node):
    """A mixture, when its terms' weights sum to 1."""


class ProductNode(Node):
    """The superposition of independent processes."""


class IntegralNode(Node):
    """Over the last axis of the states."""


class CompositionNode(Node):
    """A random number of independent copies."""

    law: GeneratingFunction


def in_order(root: Node) -> list[Node]:
    """Every node once, each after its parts."""
    done: dict[Node, None] = {}
    stack = [root]
    while stack:
        if waiting := [part for part in stack[-1].parts if part not in done]:
            stack += waiting
        else:
            done[stack.pop()] = None
    return list(done)

"""Compute a functional in some arithmetic, and its derivative with respect to any of its nodes."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from trackd.pgfl.graph import (
    Array,
    CompositionNode,
    ConstantNode,
    IntegralNode,
    Node,
    ProductNode,
    Scans,
    SourceNode,
    SumNode,
    TargetsNode,
    in_order,
)
from trackd.pgfl.rings import Ring


class Evaluation:
    """`inputs` gives the series of some h and of some sources of measurements. The others are 1."""

    def __init__(self, root: Node, ring: Ring, inputs: Mapping[Any, Array]) -> None:
        self._root, self._ring = root, ring
        self._values: dict[Node, Array] = {}
        for node in in_order(root):
            self._values[node] = self._compute(node, inputs.get(node, np.ones(1)))
        if self._values[root].ndim != 1:
            raise ValueError("the functional still depends on the state: an integral is missing")
        self.value = ring.widened(self._values[root])

    def derivative(self, node: Node) -> Array:
        """That of the whole functional with respect to the node's value at each state."""
        if node not in self._values:
            raise ValueError("that is not a part of this functional")
        return self._ring.widened(self._derivatives[node])

    def _compute(self, node: Node, given: Array) -> Array:
        ring, parts = self._ring, [self._values[part] for part in node.parts]
        match node:
            case ConstantNode():
                return node.value[..., None]
            case TargetsNode():
                return np.broadcast_to(given, (node.states, given.shape[-1]))
            case SumNode():
                return ring.add(*parts)
            case ProductNode():
                return ring.multiply(*parts)
            case IntegralNode():
                if parts[0].ndim < 2:
                    raise ValueError("an integrand must depend on the state")
                return np.asarray(parts[0].sum(axis=-2))
            case CompositionNode():
                return ring.compose(node.law, parts[0])
        return given

    @cached_property
    def _derivatives(self) -> dict[Node, Array]:
        """The chain rule, from the root down."""
        ring, values = self._ring, self._values
        found = {self._root: np.ones(1)}
        for node in reversed(values):
            for index, part in enumerate(node.parts):
                if isinstance(part, ConstantNode):
                    continue
                slope = found[node]
                if isinstance(node, ProductNode):
                    slope = ring.multiply(slope, values[node.parts[1 - index]])
                elif isinstance(node, CompositionNode):
                    slope = ring.multiply(slope, ring.compose(node.law, values[part], order=1))
                elif isinstance(node, IntegralNode):
                    slope = slope[..., None, :]
                slope = _summed_to(slope, values[part].shape[:-1])
                found[part] = ring.add(found[part], slope) if part in found else slope
        return found


def _summed_to(series: Array, states: tuple[int, ...]) -> Array:
    """Undo broadcasting: add up the axes that `states` lacks."""
    series = np.broadcast_to(series, np.broadcast_shapes(series.shape, (*states, 1)))
    series = series.sum(axis=tuple(range(series.ndim - 1 - len(states))))
    return np.asarray(series.sum(tuple(i for i, n in enumerate(states) if n == 1), keepdims=True))


class Evidence:
    """All scans' measurements in one row, and each source's density at each: (states, count)."""

    def __init__(self, root: Node, scans: Scans) -> None:
        ends = np.cumsum([len(scan) for scan in scans.values()], dtype=int).tolist()
        self.count = ends[-1] if ends else 0
        self._columns = {g: range(n - len(scans[g]), n) for g, n in zip(scans, ends, strict=True)}
        self.densities: dict[SourceNode, Array] = {}
        for node in in_order(root):
            if isinstance(node, SourceNode) and node.scan in scans:
                values = np.broadcast_arrays(0.0, *map(node.density, scans[node.scan]))
                table = np.zeros((*values[0].shape, self.count))
                table[..., self.columns(node)] = np.stack(values, axis=-1)[..., 1:]
                self.densities[node] = table
        if set(scans) - {node.scan for node in self.densities}:
            raise ValueError("a scan was given for a g that the functional does not use")

    def columns(self, source: SourceNode) -> range:
        if source.scan not in self._columns:
            raise ValueError("no scan was given for that source's g")
        return self._columns[source.scan]

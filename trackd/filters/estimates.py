"""What a filter believes about the targets, before ids are given out."""

from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.filters.forest.arrays import Forest
from trackd.jit import kernel
from trackd.models.belief import Beliefs, absorb, blank_beliefs, normalise


class Estimates(NamedTuple):
    lineage: Ints  # (targets,) distinct
    existence: Floats  # (targets,)
    beliefs: Beliefs


@kernel
def tree_estimates(forest: Forest, threshold: float) -> Estimates:
    """The mean over its leaves of each tree whose existence is over the threshold."""
    first_leaf, trees = forest.problem.first_leaf, len(forest.peak)
    existence, chosen, count = np.zeros(trees), np.empty(trees, np.int64), 0
    for tree in range(trees):
        mass = 0.0
        for leaf in range(first_leaf[tree], first_leaf[tree + 1]):
            mass += forest.probability[leaf] * forest.existence[leaf]
        if mass > threshold:
            existence[count], chosen[count] = min(mass, 1.0), tree
            count += 1
    _, modes, size = forest.beliefs.mean.shape
    out = Estimates(np.empty(count, np.int64), existence[:count], blank_beliefs(count, modes, size))
    for n in range(count):
        for leaf in range(first_leaf[chosen[n]], first_leaf[chosen[n] + 1]):
            mass = forest.probability[leaf] * forest.existence[leaf]
            if mass > 0.0:
                absorb(out.beliefs, n, forest.beliefs, leaf, mass)
                out.lineage[n] = forest.lineage[leaf]
        normalise(out.beliefs, n)
    return out

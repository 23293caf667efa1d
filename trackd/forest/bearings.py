"""Scans of a bearing sensor beside sensors that give ranges.

Such a sensor scans many times between two ranges, and its errors and its false sources persist. So
it makes no branches: each leaf's state is updated by PDA. Nor are its scans independent evidence
that a target is there. The mean of likelihood ratios is a likelihood ratio however they depend on
each other, so all bearings since a leaf's last range count as one scan with their mean ratio. A
camera thus confirms a target, and the ranging sensor's misses still overrule it.
"""

from typing import NamedTuple

import numpy as np

from trackd.arrays import Flags, Floats, Ints, sums
from trackd.compiled.jit import kernel
from trackd.forest.arrays import ESTABLISHED, Forest, tree_of_leaves
from trackd.forest.detections import update_scan
from trackd.forest.leaf_values import LeafValues, averaged, inherited
from trackd.forest.prediction import Prediction
from trackd.measurement.gating import Pairs
from trackd.measurement.prepared import HIGHEST_DETECTION, PreparedScan
from trackd.numerics.belief import Beliefs, absorb, blank_beliefs, normalise
from trackd.state import stored
from trackd.weighting.single_scan import weigh_scan

_CHILDREN = 6
_STRONGEST = 10.0  # ratio: no map knows every object that has a bearing, such as a passer-by


class Sharpened(NamedTuple):
    beliefs: Beliefs
    detected: Floats  # (leaves,) the chance of that, if its target exists
    ratio: Floats  # (leaves,) p(scan | its target exists) / p(scan | it does not)
    leaf: Ints  # these three have one entry for each pair
    detection: Ints
    probability: Floats


def sharpen(
    leaves: Prediction, first_leaf: Ints, probability: Floats, prepared: PreparedScan
) -> Sharpened:
    """The leaves of each tree exclude each other, and the trees compete for the detections."""
    mass, trees = probability * np.minimum(leaves.mass, 1.0), len(first_leaf) - 1
    tree = np.repeat(np.arange(trees), np.diff(first_leaf))
    pairs = leaves.pairs(np.where(mass > 0, 1e-3, np.inf), prepared, _CHILDREN)
    leaf, miss = pairs.rows(), 1 - sums(tree, mass * leaves.seen, trees)
    by_tree = Pairs(pairs.first[first_leaf], pairs.detection, pairs.odds * mass[leaf])
    missed, taken, _ = weigh_scan(
        miss, by_tree, np.zeros(len(prepared.observation.z)), "cavity", None
    )
    unseen = mass * (1 - leaves.seen) * (missed / miss)[tree]
    noise = prepared.observation.noise * prepared.redundancy
    children = blank_beliefs(len(leaf), *leaves.beliefs.mean.shape[1:])
    weaker = prepared._replace(observation=prepared.observation._replace(noise=noise))
    update_scan(leaves.beliefs, leaves.motion, leaf, pairs.detection, weaker, children)
    beliefs = _mixed(leaves.beliefs, unseen + 1e-300, children, leaf, taken)
    total = unseen + sums(leaf, taken, len(mass)) + 1e-300
    detected = np.minimum(1 - (unseen + 1e-300) / total, HIGHEST_DETECTION)
    ratio, share = (1 - leaves.seen) / (1 - detected), taken / total[leaf]
    return Sharpened(beliefs, detected, ratio, leaf, pairs.detection, share * mass[leaf])


class BearingEvidence(LeafValues):
    """For each leaf, the number of bearing scans since its last range, and their mean ratio."""

    STATE = stored(since="_since")

    def __init__(self) -> None:
        self._since: Floats | None = None  # (leaves, 2) that count, and that mean less 1

    def weighed(self, forest: Forest, found: Sharpened, in_view: Flags) -> Forest:
        """The forest given one more scan: w <- w (1 - r + r f) and r <- r f / (1 - r + r f).

        A bearing that an established track could have made says nothing of a tentative one: it may
        be that target's other end, or its echo.
        """
        tree, ratio = tree_of_leaves(forest), found.ratio
        established, informative = (forest.peak > ESTABLISHED)[tree], in_view.copy()
        spoken_for = np.isin(found.detection, found.detection[established[found.leaf]])
        informative[found.leaf[spoken_for & ~established[found.leaf]]] = False
        count, excess = np.zeros((2, len(ratio))) if self._since is None else self._since.T
        count = count + informative
        mean = (
            1
            + excess
            + informative * (np.minimum(ratio, _STRONGEST) - 1 - excess) / np.maximum(count, 1)
        )
        self._since = np.column_stack([count, mean - 1])
        present = forest.existence * mean / (1 + excess)
        gain = 1 - forest.existence + present
        probability = forest.probability * gain
        return forest._replace(
            problem=forest.problem._replace(weight=forest.problem.weight * gain),
            probability=probability / sums(tree, probability, 0)[tree],
            existence=present / gain,
        )

    def follow(self, ancestor: Ints, row: Ints, prepared: PreparedScan) -> None:
        if self._since is not None:
            self._since = inherited(self._since, np.zeros(2), ancestor, row, True)

    def merge(self, mass: Floats, into: Ints, leaves: int) -> None:
        if self._since is not None:
            self._since = averaged(self._since, mass, into, leaves)


@kernel
def _mixed(prior: Beliefs, unseen: Floats, children: Beliefs, leaf: Ints, taken: Floats) -> Beliefs:
    rows, modes, size = prior.mean.shape
    out = blank_beliefs(rows, modes, size)
    for n in range(rows):
        absorb(out, n, prior, n, unseen[n])
    for pair in range(len(leaf)):
        absorb(out, leaf[pair], children, pair, taken[pair])
    for n in range(rows):
        normalise(out, n)
    return out

"""A bearing that may move a target, but says nothing of whether it is there.

Bearings of fixed things, and of other targets, line up with a false track for as long as it likes.
So beside sensors that give ranges, a bearing sensor updates each leaf's state by PDA, and leaves
all weights and existences as they were. That discards evidence, on purpose.
"""

from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints, sums
from trackd.forest.prediction import Prediction
from trackd.jit import kernel
from trackd.measurement.gating import Pairs
from trackd.measurement.sensors import PreparedScan
from trackd.measurement.update import update
from trackd.numerics.belief import Beliefs, absorb, blank_beliefs, normalise
from trackd.weighting.single_scan import weigh_scan

_CHILDREN = 6


class Sharpened(NamedTuple):
    beliefs: Beliefs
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
    update(
        leaves.beliefs, leaf, pairs.detection, prepared.observation._replace(noise=noise), children
    )
    beliefs = _mixed(leaves.beliefs, unseen + 1e-300, children, leaf, taken)
    share = taken / (unseen + sums(leaf, taken, len(mass)) + 1e-300)[leaf]
    return Sharpened(beliefs, leaf, pairs.detection, share * mass[leaf])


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

"""Gate and update with a scan whose detections may be older or newer than the scan itself.

A detection of age a measures the target where its own course put it a seconds before. The process
noise of those seconds is thereby taken to have come before the detection: an approximation.
"""

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.measurement.gating import Pairs, gate
from trackd.measurement.sensors import PreparedScan
from trackd.measurement.update import update
from trackd.motion.prediction import Motion, shift
from trackd.numerics.belief import Beliefs


def gate_scan(
    beliefs: Beliefs, motion: Motion, least_odds: Floats, prepared: PreparedScan, limit: int
) -> Pairs:
    """See `gate`."""
    if prepared.age is not None and len(prepared.age):
        beliefs = Beliefs(beliefs.mode, beliefs.mean.copy(), beliefs.cov.copy())
        shift(beliefs, motion, np.full(len(least_odds), -prepared.age[0]))
    return gate(beliefs, least_odds, prepared.observation, limit)


def update_scan(
    prior: Beliefs, motion: Motion, source: Ints, row: Ints, prepared: PreparedScan, out: Beliefs
) -> None:
    """See `update`."""
    scan = prepared.observation
    if prepared.age is None:
        update(prior, source, row, scan, out)
        return
    age = ages(source, row, prepared.age)
    update(prior, source, np.full(len(row), -1), scan, out)
    shift(out, motion, -age)
    update(out, np.where(source >= 0, np.arange(len(row)), -1), row, scan, out)
    shift(out, motion, age)


def ages(source: Ints, row: Ints, age: Floats) -> Floats:
    """That of each row's detection; 0 without a source or a detection."""
    return np.asarray(np.append(age, 0.0)[row] * (source >= 0))

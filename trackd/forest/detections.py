"""Gate and update with a scan whose detections may have their own ages, range rates and sizes.

A detection of age a measures the target where its own course put it a seconds before. The process
noise of those seconds is thereby taken to have come before the detection: an approximation.
"""

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.forest.births import Births, start_beliefs
from trackd.measurement.gating import Pairs, gate, pair_odds
from trackd.measurement.prepared import PreparedScan
from trackd.measurement.range_rate import update_with_rates
from trackd.measurement.sizes import start_sizes, update_sizes, weigh_sizes
from trackd.measurement.update import update
from trackd.motion.prediction import Motion, shift
from trackd.numerics.belief import Beliefs, blank_beliefs

_SLACK = 1e-3  # on the odds in a first gate, which stands for all of a scan's ages and range rates


def gate_scan(
    beliefs: Beliefs, motion: Motion, least_odds: Floats, prepared: PreparedScan, limit: int
) -> Pairs:
    """See `gate`."""
    if prepared.sizes is None or not len(prepared.rows):
        return _gate_points(beliefs, motion, least_odds, prepared, limit)
    least = least_odds / max(prepared.sizes.strongest(), 1.0)
    pairs = _gate_points(beliefs, motion, least, prepared, limit)
    return weigh_sizes(beliefs, pairs, prepared.sizes, least_odds)


def _gate_points(
    beliefs: Beliefs, motion: Motion, least_odds: Floats, prepared: PreparedScan, limit: int
) -> Pairs:
    scan, age, rates = prepared.observation, prepared.age, prepared.range_rate
    if not len(scan.z) or (age is None and rates is None):
        return gate(beliefs, least_odds, scan, limit)
    middle, span = (0.0, 0.0) if age is None else ((age.max() + age.min()) / 2, np.ptp(age))
    rough = _about(beliefs, motion, -middle, span / 2)
    if not span and rates is None:
        return gate(rough, least_odds, scan, limit)
    pairs = gate(rough, _SLACK * least_odds, scan, limit * (1 if rates is None else 4))
    rows, detection = pairs.rows(), pairs.detection
    then = beliefs.take(rows)
    if age is not None:
        shift(then, motion, -age[detection])
    odds = pair_odds(then, detection, scan)
    if rates is not None:
        update(then, np.arange(len(rows)), detection, scan, then)
        odds *= update_with_rates(then, detection, scan, rates)
    return pairs._replace(odds=odds).where(odds >= least_odds[rows])


def _about(beliefs: Beliefs, motion: Motion, dt: float, half: float) -> Beliefs:
    """Moved on by dt, and widened until its course for `half` either way is within two sigmas."""
    beliefs, axes = Beliefs(beliefs.mode, beliefs.mean.copy(), beliefs.cov.copy()), motion.axes
    shift(beliefs, motion, np.full(len(beliefs.mode), dt))
    moving = slice(axes, 2 * axes)
    velocity = beliefs.mean[..., moving]
    spread = velocity[..., None] * velocity[..., None, :] / 4 + beliefs.cov[..., moving, moving]
    beliefs.cov[..., :axes, :axes] += half**2 * spread
    return beliefs


def update_scan(
    prior: Beliefs, motion: Motion, source: Ints, row: Ints, prepared: PreparedScan, out: Beliefs
) -> None:
    """See `update`."""
    scan = prepared.observation
    if prepared.age is None:
        update(prior, source, row, scan, out)
    else:
        update(prior, source, np.full(len(row), -1), scan, out)
        shift(out, motion, -_ages(source, row, prepared.age))
        update(out, np.where(source >= 0, np.arange(len(row)), -1), row, scan, out)
    if prepared.sizes is not None:
        update_sizes(out, source, row, prepared.sizes)
    _finish(out, motion, source, row, prepared)


def start_scan(
    births: Births, motion: Motion, source: Ints, row: Ints, prepared: PreparedScan, out: Beliefs
) -> None:
    """See `start_beliefs`."""
    start_beliefs(births, source, motion, out)
    if prepared.sizes is not None:
        start_sizes(out, source, row, prepared.sizes, motion)
    _finish(out, motion, source, row, prepared)


def _finish(
    beliefs: Beliefs, motion: Motion, source: Ints, row: Ints, prepared: PreparedScan
) -> None:
    """Beliefs that have a source are at their detections' times: add the rate, and move them on."""
    if prepared.range_rate is not None:
        rated = np.where(source >= 0, row, -1)
        update_with_rates(beliefs, rated, prepared.observation, prepared.range_rate)
    if prepared.age is not None:
        shift(beliefs, motion, _ages(source, row, prepared.age))


def births_with_rates(births: Births, motion: Motion, prepared: PreparedScan) -> Births:
    """With the odds that a new target's velocity gives its detection's range rate."""
    if prepared.range_rate is None:
        return births
    new = blank_beliefs(len(births.odds), len(motion.kind), len(motion.prior_variance))
    start_beliefs(births, np.arange(len(births.odds)), motion, new)
    factor = update_with_rates(new, births.detection, prepared.observation, prepared.range_rate)
    return births._replace(odds=births.odds * factor)


def _ages(source: Ints, row: Ints, age: Floats) -> Floats:
    """That of each row's detection; 0 without a source or a detection."""
    return np.asarray(np.append(age, 0.0)[row] * (source >= 0))

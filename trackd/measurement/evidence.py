"""One scan set against the confirmed tracks: what every learner reads."""

from typing import NamedTuple

import numpy as np

from trackd.arrays import Flags, Floats, Ints
from trackd.compiled.jit import kernel
from trackd.measurement.coverage import chance_covered
from trackd.measurement.geometry import Observation, bearing_column, measure
from trackd.measurement.modelled import ModelledScan
from trackd.measurement.update import project
from trackd.numerics.indexing import first_from, places
from trackd.numerics.linalg import wrap

SIGNIFICANT = 3.0  # sigmas, which chance passes once in 370 times
MOST_FOLLOWED = 48  # tracks whose detections teach, the oldest; bounds the work
_COVERED = 0.9  # chance of being in view, under which a miss teaches nothing; plateau


class ConfirmedTracks(NamedTuple):
    """The confirmed tracks after a frame, in order of lineage."""

    t: float
    lineage: Ints
    mean: Floats  # (tracks, 2 axes) position and velocity, and in an image the size
    cov: Floats

    def states_at(self, t: float) -> Floats:
        """In the plane, moved on at constant velocity."""
        states = self.mean.copy()
        states[:, :2] += (t - self.t) * states[:, 2:4]
        return states

    def oldest(self, count: int) -> "ConfirmedTracks":
        if len(self.lineage) <= count:
            return self
        return ConfirmedTracks(self.t, self.lineage[:count], self.mean[:count], self.cov[:count])


class PredictedDetections(NamedTuple):
    """What a sensor should see of each track."""

    lineage: Ints
    expected: Floats  # (tracks, 3)
    jacobian: Floats  # (tracks, 3, 3)
    spread: Floats  # (tracks, 3, 3) H P H'
    covered: Flags


class Associations(NamedTuple):
    """For the tracks of the frame before."""

    lineage: Ints
    predicted: PredictedDetections
    row: Ints  # the detection that it most likely made, or -1
    chance: Floats  # that it made any
    residual: Floats  # (tracks, columns) z - h(x); zero without one


class ScanEvidence(NamedTuple):
    scan: ModelledScan
    associations: Associations
    false: Floats  # (detections,) the chance that no target made it

    @property
    def times(self) -> Floats:
        """For each track, the time of its detection on the sensor's clock, or else the scan's."""
        made, t, row = self.scan.detections, self.scan.look.t, self.associations.row
        if made.times is None:
            return np.full(len(row), t)
        return np.asarray(np.append(made.times[made.rows], t)[row])


@kernel
def predict_detections(
    confirmed: ConfirmedTracks, times: Floats, scan: Observation, region: Floats, noise: float
) -> PredictedDetections:
    """At constant velocity, with white acceleration of density `noise`.

    `times` has one for each track, or one for all.
    """
    count, axes = len(confirmed.lineage), scan.axes
    out = PredictedDetections(
        confirmed.lineage,
        np.zeros((count, 3)),
        np.zeros((count, 3, 3)),
        np.zeros((count, 3, 3)),
        np.zeros(count, np.bool_),
    )
    x, p = np.empty(axes), np.empty((axes, axes))
    for n in range(count):
        cov, dt = confirmed.cov[n], times[min(n, len(times) - 1)] - confirmed.t
        for i in range(axes):
            x[i] = confirmed.mean[n, i] + dt * confirmed.mean[n, axes + i]
            for j in range(axes):
                cross = cov[i, axes + j] + cov[axes + i, j]
                p[i, j] = cov[i, j] + dt * cross + dt * dt * cov[axes + i, axes + j]
            p[i, i] += noise * abs(dt) ** 3 / 3
        measure(scan, x, out.expected[n], out.jacobian[n])
        project(scan, out.jacobian[n], p, out.spread[n])
        out.covered[n] = chance_covered(scan.footprint, region, x, p) > _COVERED
    return out


@kernel
def associate(
    tracks: ConfirmedTracks,
    times: Floats,
    scan: Observation,
    region: Floats,
    noise: float,
    rows: Ints,
    claims: tuple[Ints, Ints, Floats],
) -> tuple[Associations, Floats]:
    """The tracks' associations, and each detection's chance of being false.

    `claims` are the lineages, rows as sent, and probabilities; `rows` are the detections' own.
    """
    predicted = predict_detections(tracks, times, scan, region, noise)
    confirmed, (lineage, sent, probability) = tracks.lineage, claims
    count, columns, row = len(confirmed), scan.z.shape[1], places(sent, rows)
    unexplained, best = np.ones(len(scan.z)), np.full(count, -1)
    seen, strongest = np.zeros(count), np.zeros(count)
    for claim in range(len(row)):
        unexplained[row[claim]] = max(unexplained[row[claim]] - probability[claim], 0.0)
        if count and lineage[claim] <= confirmed[-1]:
            n = first_from(confirmed, lineage[claim])
            if confirmed[n] == lineage[claim]:
                seen[n] += probability[claim]
                if probability[claim] > strongest[n]:
                    strongest[n], best[n] = probability[claim], row[claim]
    residual = np.zeros((count, columns))
    for n in range(count):
        best[n] = best[n] if seen[n] > 0.5 else -1
        for i in range(columns if best[n] >= 0 else 0):
            gap = scan.z[best[n], i] - predicted.expected[n, i]
            residual[n, i] = wrap(gap) if i == bearing_column(scan.kind) else gap
    return Associations(confirmed, predicted, best, seen, residual), unexplained


def beyond_doubt(estimate: float, configured: float, doubt: float) -> float:
    """The configured value, giving way to the estimate as their gap grows past `doubt`."""
    gap = estimate - configured
    return configured if abs(gap) <= doubt else estimate - doubt * doubt / gap

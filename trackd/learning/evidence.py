"""One scan set against the confirmed tracks: what every learner reads."""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Flags, Floats, Ints
from trackd.jit import kernel
from trackd.measurement.coverage import REACH, chance_in_region, chance_in_sector
from trackd.measurement.update import (
    Observation,
    bearing_column,
    measure,
    project,
)
from trackd.numerics.indexing import first_from
from trackd.numerics.linalg import wrap


class Panel(NamedTuple):
    """The confirmed tracks after a frame, in order of lineage."""

    t: float
    lineage: Ints
    mean: Floats  # (tracks, 2 axes) position and velocity
    cov: Floats

    def take(self, rows: Ints) -> "Panel":
        return Panel(self.t, self.lineage[rows], self.mean.take(rows, 0), self.cov.take(rows, 0))


class Foreseen(NamedTuple):
    """What a sensor should see of each track."""

    expected: Floats  # (tracks, 3)
    jacobian: Floats  # (tracks, 3, 3)
    spread: Floats  # (tracks, 3, 3) H P H'
    covered: Flags


class Sightings(NamedTuple):
    """For the tracks of the frame before."""

    lineage: Ints
    foreseen: Foreseen
    row: Ints  # the detection that it most likely made, or -1
    chance: Floats  # that it made any
    residual: Floats  # (tracks, columns) z - h(x); zero without one


@kernel
def foresee(panel: Panel, t: float, scan: Observation, region: Floats, noise: float) -> Foreseen:
    """At constant velocity, with white acceleration of density `noise`."""
    count, axes, dt = len(panel.lineage), scan.axes, t - panel.t
    out = Foreseen(
        np.zeros((count, 3)),
        np.zeros((count, 3, 3)),
        np.zeros((count, 3, 3)),
        np.zeros(count, np.bool_),
    )
    x, p = np.empty(axes), np.empty((axes, axes))
    for n in range(count):
        cov = panel.cov[n]
        for i in range(axes):
            x[i] = panel.mean[n, i] + dt * panel.mean[n, axes + i]
            for j in range(axes):
                cross = cov[i, axes + j] + cov[axes + i, j]
                p[i, j] = cov[i, j] + dt * cross + dt * dt * cov[axes + i, axes + j]
            p[i, i] += noise * abs(dt) ** 3 / 3
        measure(scan, x, out.expected[n], out.jacobian[n])
        project(scan, out.jacobian[n], p, out.spread[n])
        chance = chance_in_sector(scan.footprint, x, p)
        if scan.footprint[REACH] == math.inf:
            chance *= chance_in_region(region, x, p)
        out.covered[n] = chance > 0.9
    return out


@kernel
def match(
    panel: Ints,
    foreseen: Foreseen,
    scan: Observation,
    lineage: Ints,
    row: Ints,
    probability: Floats,
) -> tuple[Sightings, Floats]:
    """From who made which detection: the sightings, and each detection's chance of being false."""
    count, columns = len(panel), scan.z.shape[1]
    unexplained, best = np.ones(len(scan.z)), np.full(count, -1)
    seen, strongest = np.zeros(count), np.zeros(count)
    for claim in range(len(row)):
        unexplained[row[claim]] = max(unexplained[row[claim]] - probability[claim], 0.0)
        if count and lineage[claim] <= panel[-1]:
            n = first_from(panel, lineage[claim])
            if panel[n] == lineage[claim]:
                seen[n] += probability[claim]
                if probability[claim] > strongest[n]:
                    strongest[n], best[n] = probability[claim], row[claim]
    residual = np.zeros((count, columns))
    for n in range(count):
        best[n] = best[n] if seen[n] > 0.5 else -1
        for i in range(columns if best[n] >= 0 else 0):
            gap = scan.z[best[n], i] - foreseen.expected[n, i]
            residual[n, i] = wrap(gap) if i == bearing_column(scan.kind) else gap
    return Sightings(panel, foreseen, best, seen, residual), unexplained


def beyond_doubt(estimate: float, configured: float, doubt: float) -> float:
    """The configured value, giving way to the estimate as their gap grows past `doubt`."""
    gap = estimate - configured
    return configured if abs(gap) <= doubt else estimate - doubt * doubt / gap

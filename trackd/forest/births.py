"""Targets that no sensor has detected yet, and what a detection says of one."""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.config import Config
from trackd.jit import inner, kernel
from trackd.measurement.coverage import cell_coverage, chance_in_region, chord
from trackd.measurement.geometry import Observation, bearing_column, invert, locates
from trackd.measurement.sensors import PreparedScan
from trackd.motion.prediction import Motion
from trackd.numerics.belief import Beliefs
from trackd.numerics.counts import mean_of
from trackd.sensors.kind import HEADING, REACH
from trackd.state import State, Stateful, stored

_RAY_PIECES = 8  # Gaussians that stand for the unknown range of a bearing


class Births(NamedTuple):
    """Gaussians for "a target was first seen here", in the order of their detections."""

    detection: Ints  # (births,)
    odds: Floats  # (births,) Pd intensity / clutter, both in the sensor's coordinates
    position: Floats  # (births, axes)
    cov: Floats  # (births, axes, axes)


class Undetected(Stateful):
    """The Poisson intensity of targets never yet detected, on a grid over the region.

    It grows by births, and shrinks where a sensor looks. Its targets are taken to stand still.
    """

    STATE = stored(counts="counts")

    def __init__(self, config: Config) -> None:
        self._region = np.array(config.tracker.region, np.float64)
        self._targets = config.targets
        axes = len(self._region)
        partial = bool(config.zones) or any(
            s.max_range or s.field_of_view or s.half_range or s.pooled_range
            for s in config.sensors.values()
        )
        self._cells = np.array(([48, 48] if axes == 2 else [24, 24, 4]) if partial else [1] * axes)
        step = (self._region[:, 1] - self._region[:, 0]) / self._cells
        index = np.indices(tuple(self._cells)).reshape(axes, -1).T
        self.centres = np.ascontiguousarray(self._region[:, 0] + (index + 0.5) * step)
        self._spread = np.diag((step / 2) ** 2)
        self._cell_volume = float(step.prod())
        self._covered: dict[int, tuple[bytes, Floats]] = {}
        initial = mean_of(self._targets.initial_count, self._targets.initial_law)
        self.counts: Floats = np.full(len(index), initial / len(index))

    def restore(self, state: State) -> None:
        """Counts on another grid, from before the sensors changed, are spread evenly."""
        saved, cells = state["counts"], len(self.centres)
        self.counts = saved if len(saved) == cells else np.full(cells, saved.sum() / cells)

    @property
    def expected_count(self) -> float:
        return float(np.sum(self.counts))

    def predict(self, dt: float) -> float:
        """dn/dt = birth_rate - n / lifetime. Returns the births that are still alive."""
        lifetime = self._targets.lifetime
        born = self._targets.birth_rate * lifetime * -math.expm1(-dt / lifetime)
        self.counts = self.counts * math.exp(-dt / lifetime) + born / len(self.counts)
        return born

    def births(self, prepared: PreparedScan) -> Births:
        births = _births(
            prepared.observation, self._region, self._cells, self.counts / self._cell_volume
        )
        if prepared.detectability is not None:
            births = births._replace(odds=births.odds * prepared.detectability(births.position))
        if not prepared.starts_tracks:
            return Births(
                births.detection[:0], births.odds[:0], births.position[:0], births.cov[:0]
            )
        return births

    def covered(self, sensor: int, footprint: Floats) -> Floats:
        """The share of each cell that a sensor sees."""
        key = footprint.tobytes()
        if self._covered.get(sensor, (None,))[0] != key:
            self._covered[sensor] = key, cell_coverage(self.centres, self._spread, footprint)
        return self._covered[sensor][1]

    def miss(self, prepared: PreparedScan) -> float:
        """Drain what a scan would have detected, and return how much that was."""
        if not (prepared.starts_tracks and prepared.depletes):
            return 0.0
        seen = prepared.observation.detection_probability * self.covered(
            prepared.sensor, prepared.observation.footprint
        )
        if prepared.detectability is not None:
            seen = seen * prepared.detectability(self.centres)
        drained = float(self.counts @ seen)
        self.counts = self.counts * (1 - seen)
        return drained


def located(scan: Observation, region: Floats) -> tuple[Births, Floats]:
    """Each detection as a point in the world, and the clutter intensity there per unit volume."""
    wide = region.mean(axis=1)[:, None] + np.array([-1e12, 1e12])
    points = _births(scan, wide, np.ones(len(region), np.int64), np.ones(1))
    return points, scan.detection_probability / np.maximum(points.odds, 1e-300)


@inner
def _density_at(region: Floats, cells: Ints, density: Floats, x: Floats) -> float:
    cell = 0
    for i in range(len(cells)):
        place = (x[i] - region[i, 0]) / (region[i, 1] - region[i, 0]) * cells[i]
        cell = cell * cells[i] + int(min(max(place, 0.0), cells[i] - 1.0))
    return float(density[cell])


@kernel
def _births(scan: Observation, region: Floats, cells: Ints, density: Floats) -> Births:
    """Invert each detection: x = h^-1(z), P = J R J', odds = Pd density(x) |det J| / clutter.

    A bearing's ray is cut into pieces that lengthen with range, and each gets a birth.
    """
    count, columns = scan.z.shape
    axes, origin = scan.axes, scan.footprint
    pieces = _RAY_PIECES if not locates(scan.kind) else 1
    known = columns + 1 if not locates(scan.kind) else columns  # axes that the inversion gives
    shift = known - columns
    total = count * pieces
    out = Births(
        np.empty(total, np.int64),
        np.zeros(total),
        np.empty((total, axes)),
        np.zeros((total, axes, axes)),
    )
    z, x, noise, jacobian = np.zeros(3), np.zeros(3), np.zeros((3, 3)), np.zeros((3, 3))
    for n in range(total):
        m, piece = n // pieces, n % pieces
        for i in range(columns):
            z[i + shift] = scan.z[m, i]
            for j in range(columns):
                noise[i + shift, j + shift] = scan.noise[m, i, j]
        volume = 1.0
        if not locates(scan.kind):
            near, far = chord(region, known, origin, z[1] + origin[HEADING], z[2])
            far = min(far, origin[REACH])
            volume = max(far - near, 0.0) * (2 * piece + 1) / pieces**2
            z[0] = near + max(far - near, 0.0) * (piece * piece + piece + 0.5) / pieces**2
            noise[0, 0] = volume * volume / 4
        if bearing_column(scan.kind) >= 0:
            # Nearer than its own error, a range no longer says how wide a bearing's error is.
            z[0] = math.copysign(max(abs(z[0]), 1e-3 * math.sqrt(noise[0, 0])), z[0])
        volume *= invert(scan, z, x, jacobian)
        cov = out.cov[n]
        for i in range(known):
            for j in range(known):
                for a in range(known):
                    for b in range(known):
                        cov[i, j] += jacobian[i, a] * noise[a, b] * jacobian[j, b]
        if known < axes:  # a bearing without elevation says nothing of height
            height = region[2, 1] - region[2, 0]
            x[2] = region[2, 0] + height / 2
            cov[2, 2] = height * height / 12
            volume = volume * height
        if locates(scan.kind):
            volume *= chance_in_region(region, x, cov)
        out.detection[n] = m
        if volume > 0.0:
            intensity = volume * _density_at(region, cells, density, x)
            out.odds[n] = scan.detection_probability * intensity / scan.clutter[m]
        for i in range(axes):
            out.position[n, i] = x[i]
    return out


@kernel
def start_beliefs(births: Births, source: Ints, motion: Motion, beliefs: Beliefs) -> None:
    """Row n of blank `beliefs` becomes a new target at birth source[n], unless that is negative."""
    _, modes, size = beliefs.mean.shape
    for n in range(len(source)):
        birth = source[n]
        if birth < 0:
            continue
        for k in range(modes):
            beliefs.mode[n, k] = motion.first_mode[k]
            for i in range(motion.axes):
                beliefs.mean[n, k, i] = births.position[birth, i]
                for j in range(motion.axes):
                    beliefs.cov[n, k, i, j] = births.cov[birth, i, j]
            for i in range(motion.axes, size):
                beliefs.cov[n, k, i, i] = motion.prior_variance[i]

"""A plain tracker for detections that each have their own time, as many small systems use one.

Each track is a Kalman filter of constant velocity in the plane. The detections of each period go
to tracks by the Hungarian method, and one that is left over starts a track. A track is shown once
it has enough detections, and ends when it has had none for too long.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from trackd.arrays import Floats, Ints

_FORBIDDEN = 1e9


class Points(NamedTuple):
    t: Floats  # (points,)
    position: Floats  # (points, 2)
    cov: Floats  # (points, 2, 2)

    def take(self, rows: Ints) -> "Points":
        return Points(self.t[rows], self.position[rows], self.cov[rows])


@dataclass(frozen=True)
class Tuning:
    process_noise: float
    speed: float  # sigma of a new track's velocity
    noise: float  # factor on each detection's variance
    new: float  # cost of starting a track, as minus the log of a density
    least_gap: float  # seconds after its last detection, before which a track takes no other
    hits: float  # detections from which a track is shown
    shown: float  # seconds without a detection, for which it is still shown
    kept: float  # times `shown`, after which it ends
    still: float  # speed under which an unseen track stops, once `shown` has passed
    still_longer: float  # factor on both times for such a track


class KalmanTracker:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._next_id = tuning, 0
        self._id, self._hits, self._t = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
        self._mean, self._cov = np.zeros((0, 4)), np.zeros((0, 4, 4))  # at each one's `_t`

    def step(self, points: Points, t: float) -> list[dict[str, Any]]:
        """Take the detections of a period, and return the tracks at its end."""
        if len(points.t):
            points = points._replace(cov=self._tuning.noise * points.cov)
            tracks, rows = self._assigned(points)
            self._update(tracks, points.take(rows))
            self._start(points.take(np.setdiff1d(np.arange(len(points.t)), rows)))
        self._keep(t - self._t <= self._tuning.kept * self._patience())
        shown = (self._hits >= self._tuning.hits) & (t - self._t <= self._patience())
        moving = np.minimum(t - self._t, self._longest_move())
        position = self._mean[:, :2] + self._mean[:, 2:] * moving[:, None]
        velocity = self._mean[:, 2:] * (moving == t - self._t)[:, None]
        columns = (x[shown].tolist() for x in (self._id, position, velocity))
        return [{"id": i, "position": p, "velocity": v} for i, p, v in zip(*columns, strict=True)]

    def _is_still(self) -> Any:
        return np.linalg.norm(self._mean[:, 2:], axis=1) < self._tuning.still

    def _longest_move(self) -> Floats:
        return np.where(self._is_still(), self._tuning.shown, np.inf)

    def _patience(self) -> Floats:
        return self._tuning.shown * np.where(self._is_still(), self._tuning.still_longer, 1.0)

    def _assigned(self, points: Points) -> tuple[Ints, Ints]:
        """The tracks that get a detection, and its row. A pair costs -log N(z; x, S)."""
        gap = points.t - self._t[:, None]
        moving = np.minimum(gap, self._longest_move()[:, None])
        dt, p = moving[..., None, None], self._cov[:, None]
        spread = (
            p[..., :2, :2] + dt * (p[..., :2, 2:] + p[..., 2:, :2]) + dt**2 * p[..., 2:, 2:]
        ) + (self._tuning.process_noise * np.abs(dt) ** 3 / 3 * np.eye(2) + points.cov)
        ahead = self._mean[:, None, :2] + moving[..., None] * self._mean[:, None, 2:]
        dx, dy = np.moveaxis(points.position - ahead, -1, 0)
        xx, xy, yy = spread[..., 0, 0], spread[..., 0, 1], spread[..., 1, 1]
        determinant = xx * yy - xy**2
        squared = (yy * dx**2 - 2 * xy * dx * dy + xx * dy**2) / determinant
        cost = squared / 2 + np.log(2 * np.pi * np.sqrt(determinant))
        cost[gap < self._tuning.least_gap] = _FORBIDDEN
        tracks, rows = linear_sum_assignment(np.minimum(cost, self._tuning.new))
        paired = cost[tracks, rows] < self._tuning.new
        return tracks[paired], rows[paired]

    def _update(self, tracks: Ints, points: Points) -> None:
        dt = np.minimum(points.t - self._t[tracks], self._longest_move()[tracks])[:, None, None]
        move = np.eye(4) + dt * np.eye(4, k=2)
        noise = np.kron(np.block([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]), np.eye(2))
        mean = move @ self._mean[tracks, :, None]
        cov = move @ self._cov[tracks] @ move.swapaxes(1, 2) + self._tuning.process_noise * noise
        gain = cov[:, :, :2] @ np.linalg.inv(cov[:, :2, :2] + points.cov)
        self._mean[tracks] = (mean + gain @ (points.position[..., None] - mean[:, :2]))[..., 0]
        self._cov[tracks] = cov - gain @ cov[:, :2]
        self._t[tracks] = points.t
        self._hits[tracks] += 1

    def _start(self, points: Points) -> None:
        count = len(points.t)
        cov = np.zeros((count, 4, 4))
        cov[:, :2, :2], cov[:, 2:, 2:] = points.cov, self._tuning.speed**2 * np.eye(2)
        self._id = np.append(self._id, self._next_id + np.arange(count))
        self._hits, self._t = (
            np.append(self._hits, np.ones(count, int)),
            np.append(self._t, points.t),
        )
        self._mean = np.vstack([self._mean, np.hstack([points.position, np.zeros((count, 2))])])
        self._cov, self._next_id = np.concatenate([self._cov, cov]), self._next_id + count

    def _keep(self, kept: Any) -> None:
        self._id, self._hits, self._t = self._id[kept], self._hits[kept], self._t[kept]
        self._mean, self._cov = self._mean[kept], self._cov[kept]


def by_period(points: Points, period: float) -> list[tuple[float, Points]]:
    """The end of each period from the first point to the last, with its points."""
    number = np.ceil(points.t / period - 1e-6).astype(int)
    return [
        (k * period, points.take(np.flatnonzero(number == k)))
        for k in range(number.min(), number.max() + 1)
    ]


def clustered(points: Points, radius: float, fewest: int) -> Points:
    """The centre of each of DBSCAN's clusters, with the noise of one of its points."""
    from sklearn.cluster import DBSCAN

    if not len(points.t):
        return points
    label = DBSCAN(radius, min_samples=fewest).fit_predict(points.position)
    members = [np.flatnonzero(label == k) for k in range(label.max() + 1)]
    centres = np.array([points.position[rows].mean(axis=0) for rows in members]).reshape(-1, 2)
    return points.take(np.array([rows[0] for rows in members], int))._replace(position=centres)


def tracked(periods: Iterable[tuple[float, Points]], tuning: Tuning) -> Iterator[dict[str, Any]]:
    tracker = KalmanTracker(tuning)
    return ({"t": t, "tracks": tracker.step(points, t)} for t, points in periods)

"""Moving Bernoulli targets, by trying every joint history with plain Kalman filters."""

import itertools
from typing import NamedTuple

import numpy as np
from support import constant_velocity, gaussian, make_config, scan, track

SIDE, Q, PD, ALARMS = 200, 0.3, 0.8, 150


class Target(NamedTuple):
    existence: float
    mean: np.ndarray
    cov: np.ndarray


class Crossing:
    """Targets that converge, and for each scan some detections among them."""

    def __init__(self, seed, targets=2, scans=3, detections=2, lifetime=8.0):
        rng, self.lifetime = np.random.default_rng(seed), lifetime
        velocity = rng.normal([3, 0], 0.7, (targets, 2))
        start = rng.normal(100, 1, (targets, 2)) - velocity
        cov = np.diag([2.25, 2.25, 0.49, 0.49])
        self.targets = [Target(rng.uniform(0.6, 0.9), x, cov) for x in np.c_[start, velocity]]
        self.times = np.arange(scans) + rng.uniform(0, 0.08, scans) * (np.arange(scans) > 0)
        self.z = [rng.normal([97 + 3 * t, 100], 1.5, (detections, 2)) for t in self.times]

    def run(self, smoothed=False, **tracker):
        known = {
            str(n): {
                "position": x.mean[:2].tolist(),
                "velocity": x.mean[2:].tolist(),
                "position_sigma": 1.5,
                "velocity_sigma": 0.7,
                "existence": x.existence,
            }
            for n, x in enumerate(self.targets)
        }
        targets = {"known": known, "process_noise": Q, "lifetime": self.lifetime}
        sensor = {"kind": "position", "noise": [1, 1], "detection_probability": PD}
        exact = {"weighting": "exact", "prune": 1e-12, "max_leaves": 2000, "report_threshold": 1e-6}
        config = make_config(
            {"a": sensor | {"false_alarms": ALARMS}},
            targets | {"birth_rate": 0, "initial_count": 0},
            **exact | tracker,
        )
        scans = [scan(t, z) for t, z in zip(self.times, self.z, strict=True)]
        return track(config, scans, smoothed=smoothed)

    def posterior(self, targets=None, first=0, last=None):
        """Each target's marginal after the scans from `first` up to `last`."""
        scans = range(len(self.z))[first:last]
        histories = list(itertools.product(*(range(-1, len(self.z[k])) for k in scans)))
        tables = [[self._follow(x, scans, h) for h in histories] for x in targets or self.targets]
        chances = np.zeros((len(tables), len(histories)))
        for choice in itertools.product(range(len(histories)), repeat=len(tables)):
            used = [(k, m) for h in choice for k, m in enumerate(histories[h]) if m >= 0]
            if len(used) == len(set(used)):
                weight = np.prod([table[h][0] for table, h in zip(tables, choice, strict=True)])
                chances[range(len(tables)), choice] += weight
        return [
            matched(row / row.sum(), [x for _, x in table])
            for row, table in zip(chances, tables, strict=True)
        ]

    def scan_by_scan(self):
        """The textbook J-IPDA: the marginals after one scan are the priors of the next."""
        targets = self.targets
        for k in range(len(self.z)):
            targets = self.posterior(targets, k, k + 1)
        return targets

    def _follow(self, target, scans, history):
        weight, (r, x, p) = 1.0, target
        for k, m in zip(scans, history, strict=True):
            dt = self.times[k] - self.times[max(k - 1, 0)]
            move, noise = constant_velocity(dt, Q)
            r, x, p = r * np.exp(-dt / self.lifetime), move @ x, move @ p @ move.T + noise
            if m < 0:
                weight, r = weight * (1 - r * PD), r * (1 - PD) / (1 - r * PD)
            else:
                s = p[:2, :2] + np.eye(2)
                weight *= r * PD * gaussian(self.z[k][m], x[:2], s) / (ALARMS / SIDE**2)
                gain = p[:, :2] @ np.linalg.inv(s)
                r, x, p = 1.0, x + gain @ (self.z[k][m] - x[:2]), p - gain @ p[:2]
        return weight, Target(r, x, p)


def matched(chances, targets):
    mass = chances * [x.existence for x in targets]
    mean = np.average([x.mean for x in targets], axis=0, weights=mass)
    spreads = [x.cov + np.outer(x.mean - mean, x.mean - mean) for x in targets]
    return Target(mass.sum(), mean, np.average(spreads, axis=0, weights=mass))


def assert_tracks(tracks, targets, tolerance):
    order = np.argsort(tracks.extras["name"])
    found = tracks.existence, np.c_[tracks.position, tracks.velocity], tracks.covariance
    expected = zip(*((r, x, p[:2, :2]) for r, x, p in targets), strict=True)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours[order], theirs, atol=tolerance)

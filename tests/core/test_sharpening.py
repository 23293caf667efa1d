"""Bearings that only sharpen tracks, against probabilistic data association by enumeration."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import norm
from support import POSITION, make_config, scan, track

SIGMA, PD, ALARMS = 0.02, 0.7, 30
BEARINGS = {
    "kind": "bearing",
    "noise": [SIGMA],
    "position": [0, 100],
    "max_range": 500,
    "detection_probability": PD,
    "false_alarms": ALARMS,
}


def branches(place, bearings):
    """The weight, mean and covariance of a target with a sigma of 3: missed, then at each row."""
    x, y = place - [0, 100]
    slope, cov = np.array([-y, x]) / (x * x + y * y), 9 * np.eye(2)
    spread = slope @ cov @ slope + SIGMA**2
    gain, found = cov @ slope / spread, [(1 - PD, place, cov)]
    for gap in np.array(bearings) - math.atan2(y, x):
        odds = PD * norm.pdf(gap, 0, math.sqrt(spread)) / (ALARMS / math.tau)
        found.append((odds, place + gain * gap, cov - spread * np.outer(gain, gain)))
    return [np.array(column) for column in zip(*found, strict=True)]


@pytest.mark.parametrize(
    ("places", "existences", "bearings"),
    [
        ([[100, 100]], [1.0], [0.04]),
        ([[100, 130]], [0.6], [0.26, 0.34]),
        ([[100, 100], [150, 109]], [1.0, 1.0], [0.035]),
        ([[100, 100], [150, 109]], [0.9, 0.6], [0.035]),
    ],
)
def test_bearings_give_the_moments_over_all_associations(places, existences, bearings):
    places = np.array(places, float)
    known = {
        f"t{n}": {"position": place.tolist(), "position_sigma": 3, "existence": existence}
        for n, (place, existence) in enumerate(zip(places, existences, strict=True))
    }
    targets = {"known": known, "birth_rate": 0, "initial_count": 0}
    config = make_config({"a": POSITION, "b": BEARINGS}, targets, report_threshold=0.01)
    (frame,) = track(config, [scan(0, np.array(bearings)[:, None], "b")])

    each = [branches(place, bearings) for place in places]
    chances = np.zeros((len(places), len(bearings) + 1))
    for rows in itertools.product(range(-1, len(bearings) + 1), repeat=len(places)):  # -1 is absent
        if len(taken := [row for row in rows if row > 0]) == len(set(taken)):
            own = zip(rows, existences, each, strict=True)
            weight = math.prod(1 - r if row < 0 else r * x[0][row] for row, r, x in own)
            for n, row in enumerate(rows):
                chances[n, row] += weight * (row >= 0)
    for n, found in enumerate(frame.tracks.position[:, 0].argsort()):
        (_, means, covs), weights = each[n], chances[n]
        cov = np.average(covs, 0, weights) + np.cov(means.T, aweights=weights, ddof=0)
        mean = np.average(means, 0, weights)
        np.testing.assert_allclose(frame.tracks.position[found], mean, atol=1e-3)
        np.testing.assert_allclose(frame.tracks.covariance[found], cov, atol=1e-3)
    assert sorted(frame.tracks.existence) == pytest.approx(sorted(existences), abs=1e-5)

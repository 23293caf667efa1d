"""The plain tracker that the benchmarks set trackd against."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from support import constant_velocity

from benchmarks.peers.kalman import Points, Tuning, by_period, tracked

TUNING = Tuning(
    process_noise=0.5,
    speed=3,
    noise=2,
    new=12,
    least_gap=0.5,
    hits=2,
    shown=2.5,
    kept=2,
    still=0,
    still_longer=1,
)


def messages(rows, tuning=TUNING):
    """Of rows of t, x and y."""
    rows = np.array(rows, float)
    points = Points(rows[:, 0], rows[:, 1:], np.tile(np.eye(2), (len(rows), 1, 1)))
    return list(tracked(by_period(points, 1.0), tuning))


def test_a_lone_track_is_the_textbook_filter_at_each_detections_own_time():
    rows = [(0.2, 0, 0), (1.5, 3, 1), (2.9, 5, 3), (3.6, 7, 3)]
    mean, cov = np.zeros(4), np.diag([2.0, 2, 9, 9])
    for (before, *_), (t, *z) in pairwise(rows):
        move, noise = constant_velocity(t - before, 0.5)
        mean, cov = move @ mean, move @ cov @ move.T + noise
        gain = cov[:, :2] @ np.linalg.inv(cov[:2, :2] + 2 * np.eye(2))
        mean, cov = mean + gain @ (z - mean[:2]), cov - gain @ cov[:2]
    (track,) = messages(rows)[-1]["tracks"]
    assert track["position"] == pytest.approx(mean[:2] + 0.4 * mean[2:])
    assert track["velocity"] == pytest.approx(mean[2:])


@pytest.mark.parametrize(("margin", "ids"), [(1e-6, [0]), (-1e-6, [0, 1])])
def test_a_detection_joins_a_track_if_its_gaussian_cost_is_under_that_of_a_new_one(margin, ids):
    t, z = np.array([0.2, 1.9, 3.4]), np.array([[0.0, 0], [2, 1], [9, -3]])
    error = np.array([[1, 0.6], [0.6, 3]])
    move, noise = constant_velocity(1.7, 0.5)
    cov = np.diag([0.0, 0, 9, 9])
    cov[:2, :2] = 2 * error
    cov = move @ cov @ move.T + noise
    gain = cov[:, :2] @ np.linalg.inv(cov[:2, :2] + 2 * error)
    move, noise = constant_velocity(1.5, 0.5)
    mean, cov = move @ gain @ z[1], move @ (cov - gain @ cov[:2]) @ move.T + noise
    cost = -multivariate_normal(mean[:2], cov[:2, :2] + 2 * error).logpdf(z[2])
    periods = by_period(Points(t, z, np.tile(error, (3, 1, 1))), 1.0)
    *_, last = tracked(periods, replace(TUNING, new=cost + margin, hits=1))
    assert [x["id"] for x in last["tracks"]] == ids


def test_a_track_is_shown_from_its_hits_until_it_is_unseen_and_keeps_its_id_for_longer():
    rows = [(t, t, 0) for t in (1, 2, 3, 7, 14, 15)]
    ids = [[x["id"] for x in message["tracks"]] for message in messages(rows)]
    assert ids == [[], *[[0]] * 4, [], *[[0]] * 3, *[[]] * 5, [1]]


def test_a_slow_track_stops_and_is_shown_for_longer():
    rows = [(t, t / 10, 0) for t in (1, 2, 3, 12)]
    found = messages(rows, replace(TUNING, still=1, still_longer=4))
    (earlier,), (later,) = found[6]["tracks"], found[10]["tracks"]
    assert (later["position"], later["velocity"]) == (earlier["position"], [0, 0])

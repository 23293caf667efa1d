"""Tracks and sensors between their fixes, against closed forms and simulated courses."""

import math

import numpy as np
import pytest
from support import constant_velocity, make_config

from trackd.measurement.evidence import ConfirmedTracks
from trackd.measurement.sensor_velocity import SensorVelocity
from trackd.motion.imm import build_motion
from trackd.motion.prediction import predict
from trackd.numerics.belief import Beliefs, blank_beliefs, moments

VELOCITY = np.array([3.0, -1.0, 0.0])


def confirmed(motion, mean, cov):
    """One track at time 10."""
    modes = len(motion.kind)
    each = np.tile(mean, (1, modes, 1)), np.tile(cov, (1, modes, 1, 1))
    return ConfirmedTracks.of(10.0, np.arange(1), Beliefs(motion.first_mode[None], *each), motion)


def test_confirmed_tracks_move_on_as_a_kalman_filter_predicts_and_never_back():
    motion, root = build_motion(make_config()), np.random.default_rng(0).normal(size=(4, 4))
    mean, cov = np.array([5.0, 7, 2, -1]), root @ root.T
    tracks, (move, noise) = confirmed(motion, mean, cov), constant_velocity(2.5, 0.05)
    later = tracks.at(12.5, motion)
    assert later.t == 12.5
    np.testing.assert_allclose(later.mean, [move @ mean])
    np.testing.assert_allclose(later.cov, [move @ cov @ move.T + noise])
    np.testing.assert_allclose(tracks.at(9.0, motion).mean, [mean])


def test_a_confirmed_track_that_turns_follows_its_circle():
    motion = build_motion(make_config(targets={"motion": "turn"}))
    tracks = confirmed(motion, np.array([20.0, 0, 0, 4, 0.2]), 1e-12 * np.eye(5))
    cos, sin = math.cos(0.2 * 6), math.sin(0.2 * 6)
    expected = [[20 * cos, 20 * sin, -4 * sin, 4 * cos]]
    np.testing.assert_allclose(tracks.at(16.0, motion).mean, expected, atol=1e-6)


@pytest.mark.parametrize("t", [0.3, 2.0, 9.0])
@pytest.mark.parametrize("kinds", [["cv"], ["still"], ["cv", "cv", "still"]])
def test_wander_is_the_variance_that_a_known_place_gains(kinds, t):
    modes = {
        f"m{n}": {"motion": kind, "process_noise": 0.5 + n, "duration": 1e9 * (n + 1)}
        for n, kind in enumerate(kinds)
    }
    motion = build_motion(make_config(targets={"motion": "imm", "modes": modes}))
    known = blank_beliefs(1, len(kinds), 4)._replace(mode=motion.first_mode[None])
    _, cov = moments(predict(known, np.ones(1), motion, t), 2)
    cubic, linear = motion.wander()
    assert cubic * t**3 + linear * t == pytest.approx(cov[0, 0, 0])


def following(times, sites):
    found = [None]
    for t, site in zip(times, sites, strict=True):
        found.append(SensorVelocity.following(found[-1], t, site))
    return found[1:]


def test_a_sensors_velocity_is_unknown_at_its_first_fix_and_exact_on_a_steady_course():
    times = np.array([0, 0.5, 2, 2.25, 7])
    first, *later = following(times, 100 + times[:, None] * VELOCITY)
    assert first.variance == math.inf
    np.testing.assert_allclose([x.velocity for x in later], [VELOCITY] * 4)
    np.testing.assert_allclose([x.variance for x in later], 0, atol=1e-12)


def test_a_repeated_fix_means_a_stop_only_after_twice_the_usual_interval():
    times = np.arange(0, 8, 0.25)
    found = following(times, np.minimum(times // 1, 4)[:, None] * VELOCITY)
    moving = (times >= 1) & (times <= 6)
    np.testing.assert_allclose([x.velocity for x in found], moving[:, None] * VELOCITY)


def test_the_variance_of_a_sensors_velocity_is_that_of_its_errors_along_each_level_axis():
    errors = np.random.default_rng(0).normal(0, [0.4, 0.4, 0], (3000, 3))
    found = following(0.5 * np.arange(3000), 0.5 * np.cumsum(VELOCITY + errors, axis=0))
    assert np.mean([x.variance for x in found[20:]]) == pytest.approx(0.4**2, rel=0.07)

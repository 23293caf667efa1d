"""Range rates against Bayes' rule over the place and the rate together."""

import math

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from support import POSITION, constant_velocity, make_config, scan, track

from trackd import Scan
from trackd.intake.sensors import Sensors
from trackd.marks.range_rate import RangeRate
from trackd.measurement.gating import Pairs
from trackd.motion.imm import build_motion
from trackd.numerics.belief import Beliefs

SIGMA, CLUTTER = 0.5, 400 / 200**2
# Rows are relative to the sensor. All lie along x, so a range rate is the velocity along x.
DOPPLER = {"a": POSITION | {"false_alarms": 400, "range_rate_noise": SIGMA, "position": [0, 100]}}
NO_BIRTHS = {"birth_rate": 0, "initial_count": 0}


def among_clutter(rate):
    """Half of it stands still, and half has any rate within three sigmas of a new target's."""
    return 0.5 * norm.pdf(rate, 0, SIGMA) + 0.5 / (6 * math.hypot(2, SIGMA))


def receding(speed, **more):
    spreads = {"position_sigma": 1, "velocity_sigma": 1}
    return {"position": [100, 100], "velocity": [speed, 0], **spreads, **more}


@pytest.mark.parametrize(("x", "rate"), [(103, 3), (104.5, 4), (102, 0.5), (105, 1.5)])
def test_a_target_exists_by_the_joint_likelihood_of_its_place_and_its_rate(x, rate):
    targets = NO_BIRTHS | {"known": {"x": receding(3, existence=0.9)}}
    config = make_config(DOPPLER, targets, report_threshold=0.01, prune=1e-9)
    frames = track(config, [scan(0, []), scan(1, [[x, 0]], range_rate=[rate])])

    move, noise = constant_velocity(1, 0.05)
    spread = (move @ move.T + noise)[:3, :3] + np.diag([1, 1, SIGMA**2])
    likelihood = multivariate_normal.pdf([x, 100, rate], [103, 100, 3], spread)
    prior = 0.09 / (0.09 + 0.1) * math.exp(-1 / 100)
    odds = prior / (1 - prior) * (0.1 + 0.9 * likelihood / (CLUTTER * among_clutter(rate)))
    assert frames[-1].tracks.existence == pytest.approx([odds / (1 + odds)], rel=1e-4)


@pytest.mark.parametrize("rate", [0.0, -1.0, 3.0])
def test_a_rate_multiplies_the_odds_of_a_new_target(rate):
    def odds(**more):
        config = make_config(DOPPLER, {"initial_count": 200}, report_threshold=0.01)
        (existence,) = track(config, [scan(0, [[100, 0]], **more)])[0].tracks.existence
        return existence / (1 - existence)

    expected = norm.pdf(rate, 0, math.hypot(2, SIGMA)) / among_clutter(rate)
    assert odds(range_rate=[rate]) / odds() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("rates", [(1.5, -1.0), (-1.0, 1.5)])
def test_two_targets_at_one_place_are_told_apart_by_their_rates_alone(rates):
    speeds = 1.0, -1.0
    known = {"away": receding(speeds[0]), "toward": receding(speeds[1])}
    settings = {"outputs": ["assignments"], "weighting": "exact", "prune": 1e-9}
    config = make_config(DOPPLER, NO_BIRTHS | {"known": known}, **settings)
    (frame,) = track(config, [scan(0, [[100, 0]] * 2, range_rate=list(rates))])

    place = multivariate_normal.pdf([0, 0], cov=2 * np.eye(2)) / CLUTTER
    by_rate = norm.pdf(rates, np.array(speeds)[:, None], math.hypot(1, SIGMA))
    odds = np.column_stack([0.9 * place * by_rate / among_clutter(np.array(rates)), [0.1, 0.1]])
    joint = np.outer(*odds) * (1 - np.diag([1, 1, 0]))  # each takes a row or none, but not the same
    expected = np.array([joint.sum(axis=1), joint.sum(axis=0)]) / joint.sum()
    assert sorted(frame.tracks.extras["name"]) == list(known)
    for name, found in zip(*map(frame.tracks.extras.get, ["name", "assignments"]), strict=True):
        best, n = max(found, key=lambda x: x["probability"]), list(known).index(name)
        assert rates[best["row"]] * speeds[n] > 0
        assert best["probability"] == pytest.approx(expected[n, best["row"]], abs=1e-4)


def test_the_bound_that_widens_the_gate_is_the_ratio_of_a_target_whose_rate_is_known():
    config = make_config(DOPPLER)
    mark = RangeRate(config, build_motion(config))
    rated = Sensors(config).prepare(Scan.from_message(scan(0, [[100, 0]], range_rate=[3])))
    sure = Beliefs(np.ones((1, 1)), np.array([[[100.0, 100, 3, 0]]]), np.zeros((1, 1, 4, 4)))
    (ratio,) = mark.ratios(rated, Pairs(np.arange(2), np.arange(1), np.ones(1)), sure)
    assert ratio == pytest.approx(norm.pdf(0, 0, SIGMA) / among_clutter(3))
    assert mark.strongest(rated) == pytest.approx(ratio)


def test_an_error_of_bearing_spreads_the_rates_of_still_clutter_beside_a_moving_radar():
    radar = {"kind": "range-bearing", "noise": [1, 0.02], "range_rate_noise": 0.1}
    sensors, rates = Sensors(make_config({"a": radar})), np.linspace(-13, -8.5, 200)
    for t in (0, 1):
        pose = {"position": [20 * t, 0]}
        message = Scan.from_message(scan(t, [[50, 1]] * 200, range_rate=list(rates), pose=pose))
        sensors.note_pose(message)
    found = sensors.prepare(message).detections.marks["range_rate"]

    bearings = norm.ppf((np.arange(1000) + 0.5) / 1000, 1, 0.02)
    gaps = found.rate[:, None] + 20 * np.cos(bearings)
    np.testing.assert_allclose(found.if_still, norm.pdf(gaps, 0, 0.1).mean(axis=1), atol=0.02)
    new = norm.pdf(gaps, 0, math.hypot(2, 0.1)).mean(axis=1)
    np.testing.assert_allclose(found.if_new, new, rtol=0.005)

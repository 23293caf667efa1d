"""Errors of position, heading and clock: found, followed, shared out, and named."""

import numpy as np
import pytest
from support import make_config, scan

from trackd import Tracker
from trackd.learning.registration.solving import solve

FAR = {"region": [[-3e4, 3e4], [-3e4, 3e4]]}
POINTS = {"kind": "position", "noise": [4, 4], "false_alarms": 0.5}
RADAR = {"kind": "range-bearing", "noise": [4, 0.002], "false_alarms": 0.5}


def fleet(seed, count, spread, speed):
    rng = np.random.default_rng(seed)
    start, velocity = rng.uniform(-spread, spread, (count, 2)), rng.normal(0, speed, (count, 2))
    return rng, lambda t: start + velocity * t


def polar(rng, points, site, turn=0.0):
    offset = (points - site) @ [1, 1j]
    return rng.normal(np.c_[abs(offset), np.angle(offset) - turn], RADAR["noise"])


def run(sensors, scans, speed):
    tracker = Tracker(make_config(sensors, {"speed": speed, "initial_count": 5}, True, **FAR))
    frames = [f for x in scans for f in tracker.push(x)] + tracker.flush()
    keys = {e.fields["key"] for f in frames for e in f.events if e.kind == "sensor_misfit"}
    return frames[-1].tracks, tracker.learned, keys


def assert_on_target(tracks, places, tolerance):
    assert len(tracks) == len(places)
    assert np.linalg.norm(tracks.position[:, None] - places, axis=2).min(axis=0).max() < tolerance


def two_clocks(ahead, seed):
    rng, places = fleet(seed, 5, 4000, 150)
    return places, [
        scan(t + phase + error, rng.normal(places(t + phase), 4), name)
        for t in range(60)
        for name, phase, error in [("a", 0, 0), ("b", 0.25, ahead)]
    ]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("ahead", [0.06, -0.2, 0.45])
def test_a_clock_offset_is_learned_against_the_reference_and_named(ahead, seed):
    places, scans = two_clocks(ahead, seed)
    tracks, learned, keys = run({"a": POINTS | {"reference": True}, "b": POINTS}, scans, 150)
    assert learned["b"]["time_bias"] == pytest.approx(-ahead, abs=0.01)
    assert [x for key, x in learned["a"].items() if key.endswith("_bias")] == [0] * 5
    assert keys == {"sensors.b.time_offset"}
    assert_on_target(tracks, places(tracks.t), 12)


def test_without_a_reference_two_clocks_share_their_offset_and_nothing_turns():
    _, learned, _ = run({"a": POINTS, "b": POINTS}, two_clocks(0.06, 0)[1], 150)
    assert [learned[x]["time_bias"] for x in "ab"] == pytest.approx([0.03, -0.03], abs=0.005)
    assert [learned[x]["heading_bias"] for x in "ab"] == [0, 0]


def test_a_given_time_offset_leaves_nothing_to_learn():
    places, scans = two_clocks(18, 0)
    tracks, learned, keys = run({"a": POINTS, "b": POINTS | {"time_offset": -18}}, scans, 150)
    assert (tracks.t, learned["b"]["time_bias"], keys) == (59.25, 0, set())
    assert_on_target(tracks, places(59.25), 10)


def test_small_errors_of_all_sensors_are_corrected_about_their_mean():
    (rng, places), shifts = fleet(1, 4, 500, 3), np.array([[5, 1], [-1, -5], [-4, 4]])
    scans = [
        scan(t, rng.normal(places(t) + shift, 4), name)
        for t in range(200)
        for name, shift in zip("abc", shifts, strict=True)
    ]
    learned = run(dict.fromkeys("abc", POINTS), scans, 3)[1]
    found = np.array([[learned[x]["x_bias"], learned[x]["y_bias"]] for x in "abc"])
    np.testing.assert_allclose(found, -shifts, atol=0.6)
    np.testing.assert_allclose(found.sum(axis=0), 0, atol=0.05)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("since", [0, 40])
def test_a_radar_turned_too_far_to_share_tracks_is_found_and_outvoted(since, seed):
    rng, places = fleet(seed, 5, 600, 3)
    sites = {"a": [-2000, 0], "b": [2000, 0], "c": [0, 2000]}
    scans = [
        scan(t, polar(rng, places(t), site, 0.07 * (name == "b" and t >= since)), name)
        for t in range(90)
        for name, site in sites.items()
    ]
    tracks, learned, keys = run({n: RADAR | {"position": x} for n, x in sites.items()}, scans, 3)
    assert [learned[x]["heading_bias"] for x in "abc"] == pytest.approx([0, 0.07, 0], abs=0.002)
    assert keys == {"sensors.b.heading"}
    assert_on_target(tracks, places(89), 8)


@pytest.mark.parametrize("seed", range(3))
def test_sensors_that_see_different_targets_are_not_registered_to_each_other(seed):
    rng, places = fleet(seed, 12, 300, 3)
    scans = [
        scan(t, rng.normal(places(t)[k::2], 4), name)
        for t in range(60)
        for k, name in enumerate("ab")
    ]
    learned = run(dict.fromkeys("ab", POINTS | {"detection_probability": 0.6}), scans, 3)[1]
    assert {x for name in "ab" for key, x in learned[name].items() if "_bias" in key} == {0}


def test_targets_that_stand_still_say_nothing_of_a_clock():
    rng, places = fleet(0, 6, 500, 0)
    scans = [
        scan(t + 0.1 * k, rng.normal(places(t) + 6 * k, 4), name)
        for t in range(150)
        for k, name in enumerate("ab")
    ]
    learned = run({"a": POINTS | {"reference": True}, "b": POINTS}, scans, 1)[1]["b"]
    assert (learned["x_bias"], learned["time_bias"]) == (pytest.approx(-6, abs=0.6), 0)


def test_within_its_usual_scale_the_solution_is_the_gaussian_posterior_mean():
    rng = np.random.default_rng(0)
    design, truth = rng.normal(0, 5, (200, 10)), rng.choice([-0.6, 0.5], 10)
    information, evidence = design.T @ design, design.T @ rng.normal(design @ truth)
    found = solve(information, evidence, np.ones(10, bool))
    np.testing.assert_allclose(found, np.linalg.solve(information + np.eye(10), evidence))

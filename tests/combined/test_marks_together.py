"""Marks where they meet other features."""

import numpy as np
import pytest
from support import POSITION, ids, make_config, scan, track

from trackd import Tracker

CLEAN = POSITION | {"false_alarms": 0.01}


@pytest.mark.parametrize("learning", [True, False])
@pytest.mark.parametrize("cars", [0, 30])
def test_labels_that_all_clutter_shares_make_no_more_false_tracks(learning, cars):
    """Neither many rare classes nor a crowd of another class make "person" seem telling."""

    def false_tracks(labelled):
        rng, scans = np.random.default_rng(0), []
        parked = [[5 + 3 * n, 110] for n in range(cars)]
        for t in range(60):
            labels = [f"rare {6 * t + n}" if t < 12 and n < 6 else "person" for n in range(9)]
            more = {"class": labels + ["car"] * cars} if labelled else {}
            scans.append(scan(t, [*rng.uniform(0, 100, (9, 2)), *parked], **more))
        sensors, region = {"a": POSITION | {"false_alarms": 9}}, [[0, 100], [0, 120]]
        config = make_config(sensors, {"birth_rate": 0.1, "speed": 6}, learning, region=region)
        return len(ids(track(config, scans))) - cars

    assert false_tracks(labelled=True) <= false_tracks(labelled=False) + 5


@pytest.mark.parametrize("learning", [False, True])
@pytest.mark.parametrize(("field", "shown"), [("class", "class"), ("ids", "identity")])
def test_a_bearing_sensor_beside_a_radar_names_each_track(learning, field, shown):
    camera = {"kind": "bearing", "noise": [0.01], "false_alarms": 0.01, "identifies": True}
    scans = []
    for t in range(30):
        places = np.array([[40 + t, 20], [60, 120 + 2 * t]])
        bearings = np.arctan2(places[:, 1], places[:, 0])[:, None]
        scans += [scan(t, places), scan(t, bearings, "b", **{field: ["ferry", "yacht"]})]
    frames = track(make_config({"a": CLEAN, "b": camera}, learning=learning), scans)
    assert frames[-1].tracks.extras[shown] == ["ferry", "yacht"]


@pytest.mark.parametrize(
    "settings", [{}, {"filter": "jipda", "state": "particles"}, {"filter": "forensic"}]
)
def test_each_row_is_used_at_its_own_age(settings):
    """One target is always seen late in the period, and the other early."""
    ages, speed = np.array([0.05, 0.9]), 6
    scans = [
        scan(t, np.c_[20 + speed * (t - ages), [50, 150]], times=(t - ages).tolist())
        for t in range(1, 21)
    ]
    config = make_config({"a": CLEAN}, {"speed": 5, "process_noise": 0.3}, **settings)
    found = track(config, scans)[-1].tracks.position
    np.testing.assert_allclose(found[found[:, 1].argsort()], [[140, 50], [140, 150]], atol=1)


@pytest.mark.parametrize("learning", [True, False, {"extra_returns": False}])
def test_configured_extra_returns_hold_however_learning_is_set(learning):
    rng = np.random.default_rng(0)
    scans = [scan(t, rng.normal([20 + t, 50], 1, (1 + (t > 5), 2))) for t in range(60)]
    found = {
        extra: ids(track(make_config({"a": POSITION | {"extra_returns": extra}}, None, on), scans))
        for extra, on in ((1, learning), (0, False))
    }
    assert len(found[1]) == 1 < len(found[0])


@pytest.mark.parametrize("reports", ["scans", "when-seen", "sweep", "targets"])
@pytest.mark.parametrize("fix_every", [0.25, 1.0])
def test_a_moving_sensors_velocity_comes_from_its_fixes_and_is_zero_once_it_stops(
    reports, fix_every
):
    """Four messages in each second, and frames that end between them. It stops at t = 12."""
    sensor = CLEAN | {"reports": reports, "revisit": 0.25, "range_rate_noise": 0.2}
    tracker, speeds = Tracker(make_config({"a": sensor}, period=0.2)), {}
    for t in np.arange(0, 20, 0.25).tolist():
        x = 5 * min(t // fix_every * fix_every, 12)
        message = scan(t + 0.03, [[150 - x, 0]], pose={"position": [x, 100]}, range_rate=[-5])
        for frame in tracker.push(message):
            speeds[frame.t] = tracker.frame_inputs.scans[-1].look.velocity.velocity[0]
    np.testing.assert_allclose([v for t, v in speeds.items() if 3 < t < 12], 5)
    assert {v for t, v in speeds.items() if t > 15} == {0}

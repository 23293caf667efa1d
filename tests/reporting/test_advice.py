"""Advice names a key that helps: with the key mended, the same feed is tracked."""

import numpy as np
import pytest
from support import POSITION, ids, make_config, misfits, scan, track


def two_lines(step=1.0, noise=0.0, scans=70):
    rng = np.random.default_rng(0)
    return [scan(t, rng.normal([[step * t, 20], [step * t, 180]], noise)) for t in range(scans)]


def config(sensor=(), targets=(), learning=False, side=200):
    sensor = POSITION | {"false_alarms": 0.1} | dict(sensor)
    targets = {"initial_count": 0, "birth_rate": 1e-4, "process_noise": 1e-4} | dict(targets)
    return make_config({"a": sensor}, targets, learning, region=[[0, side], [0, 200]])


@pytest.mark.parametrize(
    ("scans", "sensor", "key", "mended"),
    [
        (two_lines(step=25), {}, "targets.speed", ({}, {"speed": 25})),
        (two_lines(noise=3), {"noise": [0.01] * 2}, "sensors.a.noise", ({"noise": [3, 3]}, {})),
        (two_lines(), {"noise": [900] * 2}, "sensors.a.noise", ({"noise": [1, 1]}, {})),
    ],
)
def test_the_key_that_keeps_tracks_from_starting_is_named(scans, sensor, key, mended):
    frames = track(config(sensor, side=2000), scans)
    assert (len(ids(frames)) != 2, misfits(frames)) == (True, [key])
    assert len(ids(track(config(sensor | mended[0], mended[1], side=2000), scans))) == 2


def test_tracks_that_keep_breaking_are_said_to_and_the_key_mends_them():
    rng, targets = np.random.default_rng(0), {"process_noise": 0.02, "birth_rate": 0.02}
    path = [[1000 + 0.6 * abs(t % 60 - 30), 100] for t in range(300)]
    scans = [scan(t, [z]) for t, z in enumerate(rng.normal(path, 0.05))]
    broken, whole = (
        track(config({"noise": [0.05] * 2}, targets | {"motion": x}, side=2000), scans)
        for x in ("cv", "imm")
    )
    assert (misfits(broken), misfits(whole)) == (["targets.motion"], [])
    assert len(ids(broken)) > 6 > len(ids(whole))


def test_a_sensor_that_is_noisier_than_configured_is_named_although_motion_is_learned():
    frames = track(config({"noise": [0.4, 0.4]}, learning=True), two_lines(noise=1, scans=150))
    assert "sensors.a.noise" in misfits(frames)

"""Targets that divide: one scan against the functional of a division, and the ids that follow."""

import numpy as np
import pytest
from oracle import GRID, NOISE, SIDE, STEP, STILL, normal
from support import POSITION, make_config, scan, track

from trackd import ConfigError, Tracker, pgfl

SURE = {"a": POSITION | {"noise": [0.3, 0.3], "detection_probability": 0.99, "false_alarms": 0.1}}
DIVIDING = {"spawn_rate": 0.02, "divides": True, "process_noise": 0.3, "diffusion": 0.5}
MOTIONS = pytest.mark.parametrize("motion", ["cv", "walk", "imm"])


@MOTIONS
def test_a_second_detection_is_an_offspring_as_often_as_the_functional_says(motion):
    """Psi = Psi_FA ((1 - d) Psi_1 + d Psi_1 Psi_2), where the second offspring has jumped."""
    d, pd, alarms, z = 0.01, 0.9, 0.2, [[20.5, 19.5], [26, 21]]
    parent = {"position": [20, 20], "position_sigma": 0.01, "velocity_sigma": 1e-6}
    targets = STILL | {"motion": motion, "diffusion": 1e-12, "known": {"x": parent}}
    sensor = {"kind": "position", "noise": [NOISE] * 2, "false_alarms": alarms}
    config = make_config(
        {"a": sensor | {"detection_probability": pd}},
        targets | {"spawn_rate": d, "spawn_speed": 3, "divides": True},
        region=[[0, SIDE]] * 2,
        report_threshold=0.01,
        prune=1e-9,
    )
    tracks = track(config, [scan(0, [[20, 20]]), scan(1, z)])[-1].tracks

    stays, leaves, g = pgfl.Targets(1), pgfl.Targets(len(GRID)), pgfl.Measurements()
    at_home = g(lambda y: np.exp(-((y - 20) ** 2).sum() / (2 * NOISE**2)) / (2 * np.pi * NOISE**2))
    first = pgfl.bmd(stays, np.ones(1), pgfl.Bernoulli(pd)(at_home))
    away = pgfl.Bernoulli(pd)(g(lambda y: normal(y, NOISE)))
    second = pgfl.bmd(leaves, normal(np.full(2, 20), 3) * STEP**2, away)
    divided = pgfl.Poisson(alarms)(g(1 / SIDE**2)) * first * pgfl.Bernoulli(d)(second)
    expected = divided.given({g: np.array(z)}).intensity(leaves).sum()
    assert 0.1 < expected < 0.9
    assert tracks.existence[tracks.position[:, 0].argmax()] == pytest.approx(expected, rel=0.02)


def family():
    """One cell divides at t = 10, and its upper offspring at t = 20."""
    for t in range(30):
        x, apart, again = 50 + 0.3 * t, min(2.0 * (t - 9), 12), min(2.0 * (t - 19), 6)
        upper = [[x, 50 + apart]] if t < 20 else [[x - again, 62], [x + again, 62]]
        yield scan(t, [[x, 50]] if t < 10 else [[x, 50 - apart], *upper])


def parents(tracks):
    return {x["id"]: x.get("parent") for x in tracks.to_message()["tracks"]}


@MOTIONS
def test_the_parent_ends_and_both_offspring_get_new_ids(motion):
    frames = track(make_config(SURE, DIVIDING | {"motion": motion}), family(), smoothed=True)
    assert parents(frames[9].tracks) == {1: None}
    assert parents(frames[15].tracks) == {2: 1, 3: 1}
    lower, upper = frames[15].tracks.id[frames[15].tracks.position[:, 1].argsort()].tolist()
    assert parents(frames[-1].tracks) == {lower: 1, 4: upper, 5: upper}
    assert frames[-1].tracks.extras["first_seen"] == [10, 20, 20]
    ended = [e.fields["id"] for frame in frames for e in frame.events if e.kind == "track_ended"]
    assert ended == [1, upper]
    smoothed = {x.t: x.id.tolist() for frame in frames for x in frame.smoothed}
    assert [smoothed[t] for t in (7, 9, 10, 19, 20)] == [[1], [1], [2, 3], [2, 3], [lower, 4, 5]]


def test_a_cell_that_only_jumps_keeps_its_id():
    scans = [scan(t, [[50 + 9 * (t > 10), 50]]) for t in range(20)]
    config = make_config(SURE, DIVIDING | {"motion": "walk", "diffusion": 0.1, "spawn_speed": 5})
    assert parents(track(config, scans)[-1].tracks) == {1: None}


def test_divisions_go_on_from_a_checkpoint():
    config, scans = make_config(SURE, DIVIDING), list(family())
    first, second = Tracker(config, smoothed=True), Tracker(config, smoothed=True)
    for message in scans[:13]:
        first.push(message)
    second.restore(first.snapshot().to_bytes())
    a, b = (
        [parents(y) for x in scans[13:] for f in t.push(x) for y in (f.tracks, *f.smoothed)]
        for t in (first, second)
    )
    assert a == b


def test_a_division_needs_its_rate():
    with pytest.raises(ConfigError, match=r"targets\.divides = True: needs targets\.spawn_rate"):
        make_config(targets={"divides": True})

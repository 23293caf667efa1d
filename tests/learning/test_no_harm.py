"""Feeds that break the textbook model. Neither learning nor another sensor may cost accuracy."""

import numpy as np
import pytest
from support import POSITION, ids, make_config, scan, track

from trackd import Tracker
from trackd.evaluation import score

WIDE = {"region": [[-1000, 1000], [-1000, 1000]]}
IMM = {"motion": "imm", "process_noise": 0.3, "speed": 1.5}


def scored(config, scans, places, cutoff, since=5):
    times = sorted({x["t"] for x in scans if x["t"] >= since})
    truth = [
        {"t": t, "targets": [{"id": k, "position": x} for k, x in enumerate(places(t).tolist())]}
        for t in times
    ]
    return score(truth, [f.tracks.to_message() for f in track(config, scans)], cutoff)


@pytest.mark.parametrize("seed", range(2))
def test_dancers_who_hide_each_other_are_all_kept(seed):
    """Two rings turn against each other, and each camera sees only their near halves."""
    rng, eyes = np.random.default_rng(seed), {"a": 0.0, "b": 2.1, "c": 4.2}

    def places(t):
        angle = np.append(np.arange(6) * 1.047 + 0.04 * t, np.arange(9) * 0.698 - 0.03 * t)
        return np.repeat([5, 10], [6, 9])[:, None] * np.c_[np.cos(angle), np.sin(angle)]

    scans = [
        scan(t, rng.normal(x[x @ [np.cos(eye), np.sin(eye)] > -1], 1), name)
        for t in range(120)
        for x in [places(t)]
        for name, eye in eyes.items()
    ]
    sensors = dict.fromkeys(eyes, POSITION | {"detection_probability": 0.6, "false_alarms": 0.3})
    on, off = (
        scored(make_config(sensors, {"speed": 0.4}, x, region=[[-15, 15]] * 2), scans, places, 3)
        for x in (True, False)
    )
    assert on["gospa"] < off["gospa"]
    assert on["missed"] < 0.3


def test_a_second_sensor_that_is_blind_to_some_targets_loses_none():
    rng = np.random.default_rng(0)
    start, velocity = rng.uniform(-300, 300, (8, 2)), rng.normal(0, 1.5, (8, 2))
    scans = [
        scan(t, rng.normal((start + velocity * t)[:count], 1), name)
        for t in range(120)
        for name, count in [("a", 8), ("b", 4)]
    ]
    config = make_config(dict.fromkeys("ab", POSITION), learning=True, **WIDE)
    found = scored(config, scans, lambda t: start + velocity * t, 10, since=20)
    assert (found["missed"], found["false"], found["switches"]) == (0, 0, 0)


def test_two_targets_that_give_one_return_while_they_pass_keep_their_tracks():
    rng, scans = np.random.default_rng(0), []
    for t in range(200):
        rows = []
        for pair in range(max(t // 15 - 3, 0), t // 15 + 1):
            age = t - 15 * pair
            both = np.array([[3 * age, 60 * pair + way * 0.6 * (age - 30)] for way in (-1, 1)])
            rows += [both.mean(axis=0)] if abs(age - 30) < 5 else [*both]
        scans.append(scan(t, rng.normal(rows, 1)))
    counts = {}
    for merging in (True, False):
        tracker = Tracker(make_config(learning={"extra_returns": merging}, **WIDE))
        frames = [frame for item in scans for frame in tracker.push(item)]
        counts[merging] = len(ids(frames)), tracker.learned["a"]["merged_returns"]
    assert counts[True][1] > 0.5
    assert counts[True][0] <= counts[False][0]
    assert counts[False][1] == 0


def bearing_feed(seed, sees, shore):
    rng = np.random.default_rng(seed)

    def places(t):
        return np.array([[600 - 2 * t, -250 + 3 * t], [300 + t, 400 - 2.5 * t]])

    scans = []
    for k in range(400):
        offset = places(k / 4) @ [1, 1j]
        if k % 8 == 0:
            scans.append(scan(k / 4, rng.normal(np.c_[abs(offset), np.angle(offset)], [2, 0.02])))
        bearings = np.append(np.angle(offset)[: 2 * sees], shore)
        shown = bearings[rng.random(len(bearings)) < 0.7]
        scans.append(scan(k / 4, rng.normal(shown, 0.004)[:, None], "b"))
    radar = {"kind": "range-bearing", "noise": [2, 0.02], "max_range": 900, "false_alarms": 0.3}
    camera = {"kind": "bearing", "noise": [0.004], "detection_probability": 0.7}
    sensors = {"a": radar, "b": camera | {"false_alarms": 0.1 + 0.7 * len(shore)}}
    config = make_config(sensors, {"speed": 3}, True, period=0.25, **WIDE)
    alone = [x if x["sensor"] == "a" else scan(x["t"], [], "b") for x in scans]
    unplugged = make_config(
        sensors | {"b": camera | {"detection_probability": 1e-9}},
        {"speed": 3},
        True,
        period=0.25,
        **WIDE,
    )
    return [scored(*x, places, 40, since=10) for x in ((config, scans), (unplugged, alone))]


@pytest.mark.parametrize("seed", range(3))
def test_a_camera_that_sees_only_the_shore_neither_drags_a_track_nor_starts_one(seed):
    both, alone = bearing_feed(seed, sees=False, shore=np.linspace(-0.3, 0.8, 12))
    assert both["gospa"] < 1.05 * alone["gospa"]
    assert both["false"] <= alone["false"]


@pytest.mark.parametrize("seed", range(3))
def test_a_camera_that_sees_the_targets_sharpens_them_despite_the_shore(seed):
    both, alone = bearing_feed(seed, sees=True, shore=np.linspace(-0.3, 0.8, 4))
    assert both["gospa"] < 0.6 * alone["gospa"]


@pytest.mark.parametrize("scale", [1, 100])
def test_weak_rows_that_persist_start_no_track_but_continue_one(scale):
    rng, scans = np.random.default_rng(0), []
    for t in range(80):
        fading = 0.9 if t < 40 else 0.15
        clutter = rng.uniform(0, 200, (3, 2))
        z = [*rng.normal([[20 + t, 50], [20 + t, 90]], 1), *clutter]
        scores = [fading, 0.9, *rng.uniform(0.05, 0.5, 3)]
        z, scores = ([*z, rng.normal([150, 150], 1)], [*scores, 0.15]) if t > 20 else (z, scores)
        scans.append(scan(t, z, score=np.multiply(scores, scale).tolist()))
    frames = track(make_config(learning=True), scans)
    assert (ids(frames), len(frames[-1].tracks)) == ({1, 2}, 2)


def test_scores_that_mean_nothing_cost_no_track():
    rng = np.random.default_rng(0)
    places = rng.uniform(20, 180, (6, 2))
    scans = [scan(t, rng.normal(places, 1), score=rng.random(6).tolist()) for t in range(40)]
    assert {len(f.tracks) for f in track(make_config(learning=True), scans)[12:]} == {6}


@pytest.mark.parametrize("sensors", ["a", "ab"])
def test_a_parked_target_keeps_its_id_through_a_long_first_occlusion(sensors):
    rng = np.random.default_rng(0)
    scans = [
        scan(k / 10, rng.normal([[50, 50]], 0.1)[: not 100 < k < 300], name)
        for k in range(330)
        for name in sensors
    ]
    camera = POSITION | {"noise": [0.1, 0.1], "false_alarms": 0.1}
    frames = track(make_config(dict.fromkeys(sensors, camera), IMM, True, period=0.1), scans)
    assert (ids(frames), len(frames[-1].tracks), len(frames[200].tracks)) == ({1}, 1, 0)


@pytest.mark.parametrize("seed", range(3))
def test_bursts_of_detections_in_a_shadow_are_one_target(seed):
    rng, bed = np.random.default_rng(seed), [[2, 0], [4, 0], [4, 2], [2, 2]]
    scans = [
        scan(k / 8, rng.normal([[min(k / 8, 3), 1]], 0.06)[: k < 40 or k % 100 < 8])
        for k in range(500)
    ]
    sensor = POSITION | {"noise": [0.06, 0.06], "false_alarms": 0.01}
    zones = {"bed": {"polygon": bed, "detection": 0.03, "lifetime": 1e4}}
    config = make_config({"a": sensor}, IMM, True, zones, period=0.125, region=[[-1, 5], [-1, 4]])
    frames = track(config, scans)
    assert (ids(frames), {len(frame.tracks) for frame in frames[5:]}) == ({1}, {1})


def test_the_learned_spells_are_those_that_were_simulated():
    rng, places = np.random.default_rng(0), np.c_[np.arange(20) * 40 - 400, np.zeros(20)]
    hidden, scans = np.zeros(20, bool), []
    for t in range(500):
        hidden = np.where(hidden, rng.random(20) > 1 / 9, rng.random(20) < 0.03)
        scans += [scan(t, rng.normal(places[~hidden & (rng.random(20) < 0.9)], 1))]
        scans += [scan(t, rng.normal(places, 1), "b")]
    tracker = Tracker(make_config(dict.fromkeys("ab", POSITION), learning=True, **WIDE))
    for item in scans:
        tracker.push(item)
    assert tracker.learned["a"]["visible_share"] == pytest.approx(1 / (1 + 0.03 * 9), abs=0.05)
    assert tracker.learned["a"]["hidden_scans"] == pytest.approx(9, rel=0.3)


def test_every_released_key_and_metric_of_learning_remains():
    keys = "enabled false_alarms clutter_map extra_returns detection visibility registration"
    config = make_config(learning=dict.fromkeys([*keys.split(), "outliers", "scores"], True))
    metrics = """false_alarms clutter_map_share extra_returns detection_probability visible_share
        hidden_scans outlier_share innovation_size innovation_correlation score_slope x_bias y_bias
        heading_bias range_bias"""
    assert set(metrics.split()) <= set(Tracker(config).learned["a"])

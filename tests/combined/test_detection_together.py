"""The chance of a detection where features meet."""

import numpy as np
import pytest
from support import POSITION, ids, make_config, misfits, scan, track

from trackd.config import parse_config

CLEAN = POSITION | {"false_alarms": 0.01}
SWEEP = CLEAN | {"reports": "sweep", "revisit": 1}
MOORED = {"process_noise": 1e-4, "speed": 0.5, "lifetime": 1000}


def turns(seed, chance, places, count=120):
    rng = np.random.default_rng(seed)
    return [
        scan(t, [rng.normal(x, 1) for x in places(t) if rng.random() < chance])
        for t in range(count)
    ]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cause", ["half_range", "zone"])
def test_a_boat_at_anchor_where_a_sweep_sees_less_is_no_fixed_echo(cause, seed):
    bay = {"bay": {"polygon": [[90, 90], [160, 90], [160, 160], [90, 160]], "detection": 0.5}}
    sensor, zones = (SWEEP, bay) if cause == "zone" else (SWEEP | {"half_range": 170}, None)
    config = make_config({"a": sensor}, MOORED, True, zones)
    frames = track(config, turns(seed, 0.45, lambda t: [[120, 120]]))
    assert np.mean([len(frame.tracks) for frame in frames[20:]]) > 0.85


def test_a_still_target_that_is_missed_in_runs_is_no_fixed_echo():
    scans = turns(0, 1.0, lambda t: [[50, 50]] if t % 20 < 16 else [], count=215)
    frames = track(make_config({"a": SWEEP}, MOORED, True), scans)
    assert all(len(frame.tracks) for frame in frames[3:] if 2 < frame.t % 20 < 16)


@pytest.mark.parametrize(("others_too", "shown"), [(False, 0), (True, 1)])
def test_what_flickers_is_withheld_and_said_unless_moving_targets_flicker_too(others_too, shown):
    def places(t):
        moving = [[10 + t, 100 + 10 * n] for n in range(8) if t % 3 or n > 1 or not others_too]
        return [[50, 50], *moving] if t % 3 else moving

    frames = track(make_config({"a": SWEEP}, MOORED, {"detection": False}), turns(0, 1.0, places))
    assert (frames[-1].tracks.position[:, 1] < 60).sum() == shown
    assert shown or "learning.clutter_map" in misfits(frames)


def test_a_known_targets_own_detection_probability_holds_in_the_silence_of_when_seen():
    known = {"x": {"position": [50, 50], "velocity_sigma": 1e-3, "detection_probability": 0.05}}
    sensor = CLEAN | {"reports": "when-seen", "revisit": 0.25}
    config = make_config({"a": sensor}, MOORED | {"known": known}, report_threshold=0.01)
    frames = track(config, [scan(0, [[50, 50]]), scan(6, [[50, 50]])])
    existence = {frame.t: frame.tracks.existence[0] for frame in frames}
    alive, missed = existence[3] * np.exp(-1 / 1000), 0.95**4  # four looks in each frame
    expected = alive * missed / (1 - alive + alive * missed)
    assert 1 - existence[4] == pytest.approx(1 - expected, rel=1e-3)
    assert ids(frames) == {1}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("motion", ["cv", "imm"])
def test_someone_who_walks_through_an_ignored_zone_stays_one_track(seed, motion):
    rng, zone = np.random.default_rng(seed), [[3, 1.2], [4.2, 1.2], [4.2, 2.4], [3, 2.4]]
    scans = [scan(k / 10, [rng.normal([0.5 + 0.07 * k, 1.7], 0.07)]) for k in range(85)]
    config = make_config(
        {"a": CLEAN | {"noise": [0.1, 0.1]}},
        {"motion": motion, "process_noise": 0.3, "speed": 1, "birth_rate": 0.05},
        True,
        {"curtain": {"polygon": zone, "ignore": True}},
        period=0.1,
        region=[[0, 7], [0, 4]],
    )
    frames = track(config, scans)
    assert (ids(frames), {len(frame.tracks) for frame in frames[5:]}) == ({1}, {1})


def test_boxes_that_come_one_target_at_a_time_are_tracked():
    camera = {"kind": "box", "image": [640, 480], "reports": "targets", "revisit": 0.2}
    config = parse_config({"tracker": {"period": 0.2}, "sensors": {"a": camera}})
    scans = [
        scan(k / 5 + n / 20, [[50 + 4 * k, 40 + 200 * n, 100 + 4 * k, 170 + 200 * n]])
        for k in range(30)
        for n in range(2)
    ]
    frames = track(config, scans)
    assert (ids(frames), len(frames[-2].tracks)) == ({1, 2}, 2)

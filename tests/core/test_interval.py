import numpy as np
import pytest
from support import POSITION, constant_velocity, make_config, scan, track

from trackd import ConfigError, ScanRejected, Tracker
from trackd.config import parse_config
from trackd.evaluation import score, simulate


def line(frames, start=(20.0, 50.0), velocity=(2.0, 1.0)):
    return np.add(start, np.outer(np.arange(frames), velocity))


def ids(frames):
    return {i for frame in frames for i in frame.tracks.id.tolist()}


def test_a_lone_target_gets_the_kalman_filter_and_the_batch_smoother():
    z = line(12) + np.random.default_rng(0).normal(0, 1, (12, 2))
    config = make_config({"a": POSITION | {"false_alarms": 0, "detection_probability": 1}}, lag=3)
    frames = track(config, [scan(t, [y]) for t, y in enumerate(z)], smoothed=True)
    smoothed = [past for frame in frames for past in frame.smoothed]
    assert [past.t for past in smoothed] == list(range(12))
    move, noise = constant_velocity(1, 0.05)

    def least_squares(at, last):
        """The state at one time given the detections up to another, from the joint information."""
        size = 4 * (last + 1)
        information, vector = np.zeros((size, size)), np.zeros(size)
        information[2:4, 2:4] = np.eye(2) / 4
        link = np.hstack([-move, np.eye(4)])
        for k in range(last + 1):
            information[4 * k : 4 * k + 2, 4 * k : 4 * k + 2] += np.eye(2)
            vector[4 * k : 4 * k + 2] = z[k]
            if k < last:
                information[4 * k : 4 * k + 8, 4 * k : 4 * k + 8] += link.T @ np.linalg.solve(
                    noise, link
                )
        cov, rows = np.linalg.inv(information), slice(4 * at, 4 * at + 2)
        return (cov @ vector)[rows], cov[rows, rows]

    for t in range(12):
        for found, last in (frames[t].tracks, t), (smoothed[t], min(t + 3, 11)):
            mean, cov = least_squares(t, last)
            np.testing.assert_allclose(found.position, [mean], atol=1e-3)
            np.testing.assert_allclose(found.covariance, [cov], atol=1e-3)


def test_existence_after_misses_is_the_bernoulli_filters():
    scans = [scan(t, [y] if t < 10 else []) for t, y in enumerate(line(13))]
    frames = track(make_config(report_threshold=0.01), scans)
    r = 1.0
    for frame in frames[10:]:
        r *= np.exp(-1 / 100)
        r = r * 0.1 / (1 - r * 0.9)
        assert frame.tracks.existence == pytest.approx([r], abs=2e-3)


@pytest.mark.parametrize("window", [1, 3, 8])
def test_the_smoother_revises_the_start_and_the_end(window):
    scans = [scan(t, [y] if 5 <= t < 15 else []) for t, y in enumerate(line(30))]
    frames = track(make_config(window=window, hold=1), scans, smoothed=True)
    assert [f.t for f in frames if len(f.tracks)][-1] == 15
    present = [past.t for f in frames for past in f.smoothed if len(past)]
    assert present[-1] == 14
    assert window == 1 or present == list(range(5, 15))
    assert [(e.kind, e.fields["id"]) for f in frames for e in f.events] == [
        ("track_confirmed", 1),
        ("track_ended", 1),
    ]


def test_crossing_targets_keep_their_ids_in_clutter():
    rng = np.random.default_rng(4)
    paths = np.stack([line(40, (20, 60), (3, 2)), line(40, (20, 140), (3, -2))], axis=1)
    scans = [
        scan(t, np.vstack([rng.normal(x, 1), rng.uniform(0, 200, (2, 2))]))
        for t, x in enumerate(paths)
    ]
    frames = track(make_config(), scans)
    order = np.argsort(frames[5].tracks.position[:, 1])
    assert frames[-1].tracks.id.tolist() == frames[5].tracks.id.tolist()
    np.testing.assert_allclose(frames[-1].tracks.position[order], paths[-1], atol=3)


def test_a_target_between_two_coverages_is_not_counted_as_missed():
    sites = {"a": [20, 50], "b": [110, 50]}
    config = make_config({n: POSITION | {"position": p, "max_range": 30} for n, p in sites.items()})
    scans = [
        scan(t, [x - site] if np.linalg.norm(x - site) < 30 else [], name)
        for t, x in enumerate(line(30, (10, 50), (4, 0)))
        for name, site in sites.items()
    ]
    frames = track(config, scans)
    assert [len(frame.tracks) for frame in frames[3:]] == [1] * 27
    assert len(ids(frames)) == 1


def test_a_target_that_leaves_the_region_ends_unless_a_sensor_follows_it():
    path = line(30, (150, 50), (4, 0))
    frames = track(make_config(), [scan(t, [x] if x[0] < 200 else []) for t, x in enumerate(path)])
    assert [len(frame.tracks) for frame in frames[14:]] == [0] * 16
    far = make_config({"a": POSITION | {"max_range": 500}})
    frames = track(far, [scan(t, [x]) for t, x in enumerate(path)])
    assert [frame.tracks.id.tolist() for frame in frames[3:]] == [[1]] * 27


def test_a_moving_turning_radar_follows_a_target_in_three_dimensions():
    radar = {"kind": "range-bearing", "noise": [0.5, 0.005, 0.005], "max_range": 300}
    path, scans = line(25, (60, 100, 40), (2, 0, 1)), []
    for t, x in enumerate(path):
        pose = {"position": [150 - t, 90 + t, 2], "heading": 0.3 * t}
        d = x - pose["position"]
        bearing = np.arctan2(d[1], d[0]) - pose["heading"]  # left unwrapped on purpose
        row = [np.linalg.norm(d), bearing, np.arcsin(d[2] / np.linalg.norm(d))]
        scans.append(scan(t, [row], pose=pose))
    frames = track(make_config({"a": radar}, region=[[0, 200]] * 3), scans)
    assert len(ids(frames)) == 1
    np.testing.assert_allclose(frames[-1].tracks.position, path[-1:], atol=0.3)


def test_bearings_from_two_sites_locate_a_target():
    sites = {"a": [0, 0], "b": [200, 0]}
    camera = {"kind": "bearing", "noise": [0.005], "false_alarms": 0.1}
    path = line(30, (70, 120), (1, 0.5))
    scans = [
        scan(t, [[np.arctan2(*(x - site)[::-1])]], name)
        for t, x in enumerate(path)
        for name, site in sites.items()
    ]
    frames = track(make_config({n: camera | {"position": p} for n, p in sites.items()}), scans)
    np.testing.assert_allclose(frames[-1].tracks.position, path[-1:], atol=1)


def test_a_track_starts_even_where_births_are_very_rare():
    config = make_config(
        {"a": POSITION | {"false_alarms": 20}}, {"birth_rate": 1e-5, "initial_count": 0}
    )
    frames = track(config, [scan(t, [x]) for t, x in enumerate(line(15))])
    assert len(frames[-1].tracks) == 1


def test_rejected_scans_harm_nothing():
    scans = [scan(t, [x]) for t, x in enumerate(line(10))]
    tracker, frames = Tracker(make_config()), []
    for good in scans:
        frames += tracker.push(good)
        for bad in scan(99, [[1, 2]], "other"), scan(99, [[1, 2, 3]]), scan(99, [[1, np.nan]]):
            with pytest.raises(ScanRejected):
                tracker.push(bad)
    frames += tracker.flush()
    clean = track(make_config(), scans)
    assert [f.tracks.to_message() for f in frames] == [f.tracks.to_message() for f in clean]


def test_other_outputs_do_not_change_the_tracks():
    rng = np.random.default_rng(5)
    scans = [scan(t, np.vstack([x, rng.uniform(0, 200, (5, 2))])) for t, x in enumerate(line(20))]
    plain = track(make_config(), scans)
    full = track(make_config(), scans, smoothed=True, intensity=True)
    assert [f.tracks.to_message() for f in plain] == [f.tracks.to_message() for f in full]


def test_a_reported_track_is_held_a_little_below_the_threshold():
    scans = [scan(t, [y] if t < 15 else []) for t, y in enumerate(line(20))]
    last = [f.tracks for f in track(make_config(), scans) if len(f.tracks)][-1]
    assert last.t == 16
    assert 0.4 < last.existence[0] < 0.5


def test_scans_applied_on_arrival_give_the_replays_tracks_in_any_order():
    rng = np.random.default_rng(6)
    config = make_config(dict.fromkeys("abc", POSITION), max_wait=100)
    scans = [
        scan(t + 0.2 * k, [rng.normal(x, 1), rng.uniform(0, 200, 2)], name)
        for t, x in enumerate(line(12))
        for k, name in enumerate("abc")
    ]
    tracker, live = Tracker(config, smoothed=True), []
    for t in range(12):
        for k in rng.permutation(3):
            live += tracker.push(scans[3 * t + k], now=t)
    for a, b in zip(live, track(config, scans, smoothed=True), strict=False):
        assert a.tracks.to_message() == b.tracks.to_message()
        assert [x.to_message() for x in a.smoothed[:1]] == [x.to_message() for x in b.smoothed[:1]]
    assert len(live) >= 11


def test_a_lag_beyond_the_window_still_helps():
    """Closing merges a target's end with its less likely going on. The smoother follows the end."""
    simulation = simulate("faint", seed=1)
    batches, truth = zip(*simulation.frames(), strict=True)
    scores = []
    for lag in (5, 15):
        config = parse_config(
            simulation.config.model_dump(exclude_unset=True), [f"tracker.lag={lag}"]
        )
        frames = track(config, [x for batch in batches for x in batch], smoothed=True)
        smoothed = [past.to_message() for frame in frames for past in frame.smoothed]
        scores.append(score(truth, smoothed, 10)["gospa"])
    assert scores[1] < 0.95 * scores[0]


def test_rows_that_are_exactly_equal_are_one_detection_unless_their_ids_differ():
    once = track(make_config(), [scan(t, [x]) for t, x in enumerate(line(9))])
    twice = track(make_config(), [scan(t, [x, x]) for t, x in enumerate(line(9))])
    assert [f.tracks.to_message() for f in twice] == [f.tracks.to_message() for f in once]
    named = track(make_config(), [scan(t, [x, x], ids=[1, 2]) for t, x in enumerate(line(9))])
    assert len(named[-1].tracks) == 2


@pytest.mark.parametrize("name", ["interval", "ifilter", "cphd", "jifi"])
def test_without_a_region_targets_appear_wherever_a_moving_sensor_sees(name):
    lidar, far = POSITION | {"max_range": 50, "false_alarms": 0.1}, np.array([4e5, 6e6])
    config = make_config({"a": lidar}, {"highlights": 1}, region=None, filter=name)
    posts, scans = far + np.outer(np.arange(9), [120, 0]), []
    for t in range(100):
        site = far + np.array([10 * t, 5])
        near = posts[np.linalg.norm(posts - site, axis=1) < 50]
        scans.append(scan(t, near - site, pose={"position": site.tolist()}))
    frames = track(config, scans, intensity=True)
    for k in range(1, 9):
        assert np.linalg.norm(frames[12 * k + 2].tracks.position - posts[k], axis=1).min() < 1


def test_without_a_region_the_births_are_those_of_all_that_is_in_view():
    sensors = {
        n: POSITION | {"max_range": 50, "position": [x, 0]} for n, x in [("a", 0), ("b", 1e6)]
    }
    config = make_config(sensors, {"initial_count": 6}, region=None, report_threshold=0.01)
    (frame,) = track(config, [scan(0, [[10, 10]])])
    odds = 0.9 * 3 / 2  # half of the targets, against the false alarms on the same ground
    assert frame.tracks.existence == pytest.approx([odds / (1 + odds)], abs=0.01)


def test_a_region_is_required_while_any_view_is_unbounded():
    with pytest.raises(ConfigError, match=r"tracker.region.*unless sensors.a is given a max_range"):
        make_config(region=None)

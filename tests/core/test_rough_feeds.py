"""Feeds as they are in the field. Each runs as a replay, and live at its own pace."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import POSITION, make_config, scan, track

from trackd import Scan, ScanRejected, Tracker
from trackd.evaluation import score, simulate

CONFIG = make_config(dict.fromkeys("abc", POSITION), {"birth_rate": 0.05}, learning=True)
PLACES = np.array([[40.0, 40], [150, 60], [90, 150]])
both_ways = pytest.mark.parametrize("live", [False, True])


def steady(frames=30, start=0.0):
    rng = np.random.default_rng(0)
    return [
        scan(start + k + i / 4, rng.normal(PLACES + k / 2, 0.5), name, seq=k)
        for k in range(frames)
        for i, name in enumerate("abc")
    ]


class Run:
    def __init__(self, scans, live=False, config=CONFIG, arrivals=None):
        self.events, self.dropped, self.frames = [], Counter(), []
        tracker = self.tracker = Tracker(config, smoothed=True, listener=self._hear)
        for n, item in enumerate(scans):
            now = (arrivals[n] if arrivals else n / 3) if live else None
            try:
                self.frames += tracker.catch_up(now) if live else []
                self.frames += tracker.push(item, now)
            except ScanRejected as error:
                self.dropped[error.reason] += 1
            assert tracker.used + tracker.pending + self.dropped.total() == n + 1
        self.frames += tracker.flush()
        assert tracker.used + self.dropped.total() == len(scans)
        self.tracks = [frame.tracks.to_message() for frame in self.frames if frame.scans]
        self.smoothed = [x.to_message() for frame in self.frames for x in frame.smoothed]
        self.ids = {track["id"] for message in self.tracks for track in message["tracks"]}

    def _hear(self, topic, output):
        if topic == "events":
            self.events.append(output)
            if output.kind == "scan_rejected":
                self.dropped[output.fields["reason"]] += 1

    def count(self, kind):
        return sum(event.kind == kind for event in self.events)


@cache
def clean():
    return Run(steady())


@both_ways
def test_duplicates(live):
    scans = steady()
    arrivals = [n / 3 for n in range(90) for _ in range(2)]
    run = Run(
        [x for n in range(90) for x in (scans[n], scans[max(n - 4, 0)])], live, arrivals=arrivals
    )
    assert (run.tracks, run.dropped) == (clean().tracks, {"duplicate": 90})


@both_ways
def test_swapped_neighbours(live):
    scans = steady()
    for n in range(5, 85, 4):
        scans[n : n + 2] = scans[n + 1], scans[n]
    run = Run(scans, live)
    assert (run.ids, run.dropped) == (clean().ids, {})
    assert run.smoothed[-1] == clean().smoothed[-1]


def test_gaps_in_seq_are_counted():
    run = Run([x for x in steady() if not (x["sensor"] == "b" and 10 <= x["seq"] < 13)])
    (gap,) = [event.fields for event in run.events if event.kind == "scans_missing"]
    assert (gap, run.ids) == ({"sensor": "b", "count": 3}, clean().ids)


@both_ways
@pytest.mark.parametrize("place", [1, 40, 90])
@pytest.mark.parametrize(("t", "reason"), [(1e12, "future"), (500.0, "future"), (-604800, "late")])
def test_one_wild_timestamp_changes_nothing(live, place, t, reason):
    scans = steady()
    scans.insert(place, scan(t, [[1, 1]]))
    run = Run(scans, live)
    assert (run.tracks, run.dropped) == (clean().tracks, {reason: 1})


@both_ways
@pytest.mark.parametrize("t", [1e12, -604800])
def test_a_wild_first_scan_costs_no_other(live, t):
    run = Run([scan(t, [[1, 1]]), *steady()], live)
    assert [x["t"] for x in run.tracks[-30:]] == [x["t"] for x in clean().tracks]
    assert live or (run.tracks, run.dropped.total()) == (clean().tracks, 1)


@both_ways
@pytest.mark.parametrize("sensor", "ab")
@pytest.mark.parametrize(("offset", "reason"), [(3600, "future"), (-3600, "late")])
def test_one_sensor_whose_clock_is_off_is_left_out(live, sensor, offset, reason):
    run = Run([x | {"t": x["t"] + offset * (x["sensor"] == sensor)} for x in steady()], live)
    assert set(run.dropped) == {reason}
    assert 24 <= run.dropped[reason] <= 30
    assert run.tracks[-1]["t"] == 29.5
    assert [len(x["tracks"]) for x in run.tracks[-25:]] == [3] * 25


@both_ways
@pytest.mark.parametrize("start", [0, -1e6, 3630, 1.7e9])
def test_all_clocks_jump_for_good(live, start):
    run = Run(steady() + steady(start=start), live)
    assert (run.dropped, run.count("time_jumped"), len(run.tracks)) == ({}, 1, 60)
    assert [len(x["tracks"]) for x in run.tracks[-28:]] == [3] * 28
    assert len(run.smoothed) == 60
    assert (len(run.ids), run.count("track_ended")) == (6, 3)


def test_after_an_hours_silence_the_first_frame_is_not_held():
    tracker = Tracker(CONFIG)
    for item in steady(10) + steady(2, start=3610):
        frames = tracker.push(item, now=item["t"])
    assert [frame.t for frame in frames] == [3611.5]
    assert (len(frames[0].tracks), tracker.pending) == (3, 0)


def test_epoch_sized_times_give_the_same_tracks():
    last = Run(steady(start=1.7e9)).frames[-1].tracks
    np.testing.assert_allclose(last.position, clean().frames[-1].tracks.position, atol=1e-5)


@both_ways
def test_faulty_scans_are_counted_by_reason(live):
    bad = [
        scan(9, [[np.nan, 1]]),
        scan(np.inf, []),
        scan(9, [[1, 2, 3]]),
        scan(9, [], "d"),
        {"t": 9},
    ]
    scans = steady()
    run = Run(scans[:27] + bad + scans[27:], live, arrivals=[0] * 95)
    assert run.tracks == clean().tracks
    assert run.dropped == {"not_finite": 2, "wrong_shape": 1, "unknown_sensor": 1, "malformed": 1}


@pytest.mark.parametrize("poison", [np.nan, np.inf, -1e9])
def test_a_numerical_failure_ends_that_track_alone(poison):
    tracker, scans = Tracker(CONFIG, smoothed=True), steady()
    for item in scans[:45]:
        tracker.push(item)
    beliefs = tracker._pipeline._filter.window.forest.beliefs
    beliefs.cov[beliefs.mean[:, 0, 0] < 60] = poison
    frames = [frame for item in scans[45:] for frame in tracker.push(item)]
    assert frames[-1].tracks.id.tolist() == [2, 3, 4]
    assert all(np.isfinite(x.position).all() for f in frames for x in (f.tracks, *f.smoothed))
    assert [e.fields["id"] for f in frames for e in f.events if e.kind == "track_ended"] == [1]


@both_ways
def test_a_late_scan_is_used_if_it_is_inside_the_window(live):
    scans = steady()
    scans.insert(50, scans.pop(39))
    scans.insert(80, scans.pop(20))
    run = Run(scans, live)
    expected = Run(steady()[:20] + steady()[21:])
    assert (run.dropped, run.ids) == ({"late": 1}, expected.ids)
    assert run.tracker.reruns > 0
    assert run.tracks[-1] == expected.tracks[-1]
    for outputs in (run.tracks, run.smoothed):
        assert (np.diff([x["t"] for x in outputs]) > 0).all()


def test_a_late_first_sighting_keeps_the_published_id():
    scans = [x if x["t"] >= 10 else x | {"z": x["z"][:2]} for x in steady()]
    scans.insert(42, scans.pop(30))
    assert Run(scans, live=True).ids == {1, 2, 3}


def radars(seed):
    simulation = simulate("radars", seed)
    batches, truth = zip(*simulation.frames(), strict=True)
    return simulation.config, [x for batch in batches for x in batch], truth


@both_ways
def test_radars_scores_as_well_on_a_rough_feed(live):
    config, scans, truth = radars(0)
    rng, rough = np.random.default_rng(1), list(enumerate(scans))
    for n in range(3, len(rough) - 1, 17):
        rough[n : n + 2] = (n, scans[n + 1]), (n + 1, scans[n])
    for n in sorted(rng.choice(len(rough), 30), reverse=True):
        rough.insert(n, rough[n])
    rough[99:99] = [(rough[99][0], replace(scans[99], t=1e10)), (rough[99][0], {"z": "junk"})]
    run = Run([x for _, x in rough], live, config, [n / 3 for n, _ in rough])
    gospa = [score(truth, x.tracks, 60)["gospa"] for x in (run, Run(scans, False, config))]
    assert gospa[0] < 1.02 * gospa[1]


@both_ways
def test_radars_smooths_as_well_with_a_tenth_of_its_scans_two_frames_late(live):
    squares = np.zeros(2)
    for seed in range(3):
        config, scans, truth = radars(seed)
        delay = 2.01 * (np.random.default_rng(seed).random(len(scans)) < 0.1)
        arrivals, late = zip(
            *sorted(zip([x.t for x in scans] + delay, scans, strict=True)), strict=True
        )
        runs = Run(late, live, config, arrivals), Run(scans, False, config)
        assert not runs[0].dropped
        squares += [score(truth, run.smoothed, 60)["gospa"] ** 2 for run in runs]
    assert np.sqrt(squares[0] / squares[1]) < 1.02


TIMES = st.one_of(
    st.integers(0, 80).map(lambda n: n / 4), st.sampled_from([-1e9, 1e3, 1e3 + 1, 1e3 + 5, 1e14])
)


@both_ways
@given(st.lists(st.tuples(st.sampled_from("abc"), TIMES, st.integers(0, 2)), max_size=60))
def test_any_order_of_any_times_leaves_no_scan_unaccounted_for(live, items):
    run = Run([Scan(name, float(t), PLACES[:rows]) for name, t, rows in items], live)
    assert run.tracker.pending == 0
    assert sum(np.diff([x["t"] for x in run.tracks]) <= 0) <= run.count("time_jumped")


@pytest.mark.parametrize("late_frame", [3, 31, 32, 33, 40, 66])
def test_a_late_scan_is_exact_however_long_ago_the_last_state_was_taken(late_frame):
    rng, config = (
        np.random.default_rng(2),
        make_config({"a": POSITION, "b": POSITION}, learning=True),
    )
    scans = [
        scan(t, rng.normal([[20 + t, 50], [150, 150 - t]]), x) for t in range(72) for x in "ab"
    ]
    moved = list(scans)
    moved.insert(2 * late_frame + 5, moved.pop(2 * late_frame + 1))
    tracker = Tracker(config)
    frames = [frame for x in moved for frame in tracker.push(x)] + tracker.flush()
    assert tracker.reruns == 1
    np.testing.assert_array_equal(
        frames[-1].tracks.position, track(config, scans)[-1].tracks.position
    )

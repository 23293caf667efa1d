"""Moving targets over several updates, with windows that close, against independent answers."""

import numpy as np
import pytest
from enumeration import Crossing, assert_tracks
from oracle import assert_law
from scipy.stats import binom
from support import POSITION, constant_velocity, gaussian, make_config, scan, track

seeds = pytest.mark.parametrize("seed", range(3))
NO_BIRTHS = {"birth_rate": 0, "initial_count": 0}


@seeds
def test_an_open_window_is_the_sum_over_all_histories(seed):
    """With a lag past the end, the last smoothed frame is each target's own marginal."""
    case = Crossing(seed)
    tracks = case.run(smoothed=True)[-1].smoothed[-1]
    assert_tracks(tracks, case.posterior(), 0.03)  # the smoother skips leaves under 0.001


@seeds
def test_a_window_of_one_frame_is_the_textbook_jipda(seed):
    case = Crossing(seed, targets=3, scans=6)
    assert_tracks(case.run(filter="jipda")[-1].tracks, case.scan_by_scan(), 1e-5)


@seeds
@pytest.mark.parametrize("window", [1, 2, 3])
def test_closing_keeps_the_marginals_that_no_later_scan_revises(seed, window):
    """One contested detection makes no loop, so its radii are exact. Misses then close it."""
    case = Crossing(seed, scans=5, detections=1)
    case.z[1:] = [z[:0] for z in case.z[1:]]
    tracks = case.run(smoothed=True, window=window, lag=0)
    closed = case.posterior(last=window)
    assert_tracks(tracks[-1].smoothed[-1], case.posterior(closed, first=window), 2e-3)


@seeds
def test_a_window_that_closes_stays_near_the_sum_over_all_histories(seed):
    case = Crossing(seed, targets=1, scans=6)
    errors = [
        np.abs(case.run(window=n)[-1].tracks.position[0] - case.posterior()[0].mean[:2]).max()
        for n in (1, 3, 6)
    ]
    assert errors[2] < 0.005  # unlikely leaves that have rejoined a likely one are merged early
    assert errors[1] < min(errors[0], 0.02)


@seeds
def test_particles_follow_the_textbook_jipda(seed):
    case = Crossing(seed, targets=1, scans=3, detections=1)
    case.z[1:] = [z[:0] for z in case.z[1:]]  # so that the posterior's moments stay exact
    frames = case.run(filter="jipda", state="particles", particles=200_000, seed=seed)
    assert_tracks(frames[-1].tracks, case.posterior(), 0.08)


def test_targets_that_a_cphd_never_detects_die_at_their_rate():
    targets = {"initial_count": 6, "initial_law": {"variance": 0}, "birth_rate": 0, "lifetime": 4}
    sensor = POSITION | {"detection_probability": 0.3}
    config = make_config({"a": sensor}, targets, filter="cphd", outputs=["counts"])
    r = 1.0
    for frame in track(config, [scan(t, []) for t in range(5)], intensity=True):
        r *= np.exp(-1 / 4 * (frame.t > 0))
        (counts,) = frame.tracks.notes["counts"]
        assert_law(counts["prior"], binom.pmf(range(7), 6, r), 1e-6)
        r = r * 0.7 / (1 - r * 0.3)
        assert_law(counts["posterior"], binom.pmf(range(7), 6, r), 1e-6)
        assert frame.intensity.expected_count == pytest.approx(6 * r, abs=1e-6)


def test_a_spawned_target_is_first_seen_with_the_odds_of_its_intensity():
    parent = {"position": [100, 100], "position_sigma": 1, "velocity_sigma": 1e-6}
    targets = NO_BIRTHS | {"known": {"x": parent}, "spawn_rate": 0.02, "spawn_speed": 5}
    config = make_config(
        {"a": POSITION | {"false_alarms": 20}},
        targets | {"process_noise": 0, "lifetime": 1e12},
        period=2,
        report_threshold=0.01,
    )
    tracks = track(config, [scan(0, []), scan(2, [[100, 100], [112, 100]])])[-1].tracks
    density = 0.02 * 2 * gaussian([112, 100], np.full(2, 100), (1 + 100 + 1) * np.eye(2))
    odds = 0.9 * density / (20 / 200**2)
    assert tracks.existence[tracks.position[:, 0].argmax()] == pytest.approx(odds / (1 + odds))


@seeds
def test_jifi_updates_a_centre_with_the_mean_of_its_points(seed):
    """The mean of n points has the covariance of one over n."""
    points = np.random.default_rng(seed).normal(100, 3, (9, 2))
    known = {"x": {"position": [99, 101], "position_sigma": 2}}
    config = make_config(
        {"a": POSITION | {"false_alarms": 0}},
        NO_BIRTHS | {"known": known, "extent": 3, "highlights": 9},
        filter="jifi",
    )
    (found,) = track(config, [scan(0, points)])[0].tracks.to_message()["tracks"]
    gain = 4 * np.linalg.inv(4 * np.eye(2) + (found["extent"] + np.eye(2)) / 9)
    np.testing.assert_allclose(found["covariance"], 4 * (np.eye(2) - gain), atol=1e-5)
    mean = [99, 101] + gain @ (points.mean(axis=0) - [99, 101])
    np.testing.assert_allclose(found["position"], mean, atol=1e-5)


@pytest.mark.parametrize("state", ["gaussian", "particles"])
def test_an_unseen_target_spreads_by_the_process_noise(state):
    known = {"x": {"position": [100, 100], "position_sigma": 0.1, "velocity_sigma": 0.1}}
    config = make_config(
        targets={"known": known, "process_noise": 0.5}, filter="jpda", state=state, particles=50_000
    )
    found = track(config, [scan(t, []) for t in range(5)])[-1].tracks.covariance[0]
    move, noise = constant_velocity(4, 0.5)
    np.testing.assert_allclose(found, (0.01 * move @ move.T + noise)[:2, :2], atol=0.25)


def test_the_certain_targets_of_jpda_are_in_every_count():
    known = {name: {"position": [50, 50 * k]} for k, name in enumerate("xyz", 1)}
    config = make_config(targets={"known": known, "lifetime": 2}, filter="jpda", outputs=["counts"])
    for frame in track(config, [scan(t, []) for t in range(4)]):
        for counts in frame.tracks.notes["counts"]:
            assert_law(counts["prior"], [0, 0, 0, 1], 1e-9)
            assert_law(counts["posterior"], [0, 0, 0, 1], 1e-9)

"""Each likelihood that comes of how a sensor reports, against a closed form."""

import math

import numpy as np
import pytest
from support import POSITION, constant_velocity, gaussian, make_config, scan, track

from trackd import Scan
from trackd.detection.gaps import GapLaw
from trackd.intake.sensors import Sensors
from trackd.learning.newcomers import _terms
from trackd.marks.range_rate import RangeRate
from trackd.measurement.leaf_values import Growth
from trackd.motion.imm import build_motion
from trackd.numerics.belief import Beliefs

STEADY = {"process_noise": 1e-9, "speed": 2}
RADAR = {"kind": "range-bearing", "noise": [1, 0.01], "false_alarms": 1}


def existences(frames):
    return {frame.t: frame.tracks.existence[0] for frame in frames if len(frame.tracks.id)}


def after_silence(existence, seconds, missed):
    """A Bernoulli target with a lifetime of 100 s, which goes unreported with this chance."""
    alive = existence * math.exp(-seconds / 100)
    return alive * missed / (1 - alive + alive * missed)


@pytest.mark.parametrize("reports", ["scans", "sweep", "targets"])
def test_rows_with_their_own_times_give_the_least_squares_course(reports):
    rng = np.random.default_rng(0)
    times = np.arange(1, 9) - rng.uniform(0.1, 0.4, 8)
    z = [50, 60] + times[:, None] * [2, -1] + rng.normal(0, 0.5, (8, 2))
    sensor = POSITION | {"false_alarms": 1e-6, "reports": reports, "revisit": 1}
    config = make_config({"a": sensor}, STEADY | {"birth_rate": 1e-6})
    tracks = track(config, [scan(k + 1, [z[k]], times=[times[k]]) for k in range(8)])[-1].tracks

    design = np.column_stack([np.ones(8), times - 8])
    cov = np.linalg.inv(design.T @ design + np.diag([0, 1 / 2**2]))
    position, velocity = cov @ design.T @ z
    np.testing.assert_allclose(tracks.position, [position], atol=1e-4)
    np.testing.assert_allclose(tracks.velocity, [velocity], atol=1e-4)
    np.testing.assert_allclose(tracks.covariance[0], cov[0, 0] * np.eye(2), atol=1e-4)
    assert (tracks.extras["first_seen"], tracks.extras["last_seen"]) == ([times[0]], [times[-1]])


def test_a_sweep_misses_a_target_once_per_turn():
    sensor = POSITION | {"false_alarms": 1e-6, "reports": "sweep", "revisit": 4}
    config = make_config({"a": sensor}, STEADY, report_threshold=0.01)
    plots = [scan(t + 0.25, [[100, 100]]) for t in range(0, 24, 4)]
    found = existences(track(config, [*plots, scan(32, [])]))
    expected = found[21]
    for t in range(22, 32):  # the last plot was at 20.25, so it is overdue at 24.65 and 28.65
        expected = after_silence(expected, 1, 0.1 if t in (25, 29) else 1.0)
        assert found[t] == pytest.approx(expected, rel=1e-3)


def guessed(ratio, centre, scale):
    return 1 / (1 + np.exp((np.log2(ratio) - centre) / scale))


def test_a_silent_transponder_fades_by_the_law_of_its_own_gaps():
    sensor = POSITION | {"noise": [5, 5], "false_alarms": 1e-6, "reports": "targets", "revisit": 5}
    config = make_config({"a": sensor}, STEADY, region=[[0, 900]] * 2, report_threshold=0.01)
    reports = [scan(t, [[50 + 3 * t, 400]]) for t in range(0, 101, 10)]
    found = existences(track(config, [*reports, scan(125, [])]))

    def survival(age):
        return 0.995 * guessed(age / 10, 0, 0.3) + 0.005 * guessed(age / 5, 0, 0.7)

    expected = found[101]
    for age in range(2, 20):
        expected = after_silence(expected, 1, survival(age) / survival(age - 1))
        assert found[100 + age] == pytest.approx(expected, rel=0.04)
    assert expected < 0.5


def test_the_law_of_gaps_becomes_that_of_the_gaps_seen():
    law, rng = GapLaw(learns=True), np.random.default_rng(0)
    gaps = 10 * rng.choice([1, 2, 4], 1900, p=[0.7, 0.2, 0.1])
    law.learn(gaps, np.full(1900, 10.0), 10.0, np.array([np.ones(1900), np.zeros(1900)]))
    ages = np.array([[7.0, 14.0, 28.0, 56.0]])
    moving, _ = law.survival(ages, np.full(4, 10.0), 10.0)
    np.testing.assert_allclose(moving[0], (gaps[:, None] > ages).mean(axis=0), atol=0.01)


def test_silence_from_a_sensor_that_sends_when_seen_equals_empty_scans():
    seen = [scan(t, [[100 + t, 100]]) for t in range(8)]
    settings = {"report_threshold": 0.001, "prune": 1e-8}
    quiet = make_config({"a": POSITION | {"reports": "when-seen", "revisit": 1}}, **settings)
    found = existences(track(quiet, [*seen, scan(20, [])]))
    sent = existences(track(make_config(**settings), seen + [scan(t, []) for t in range(8, 11)]))
    # A look counts as a miss once it is overdue, which is in the next frame.
    assert found[8] == pytest.approx(after_silence(sent[7], 1, 1.0), rel=1e-3)
    expected = found[8]
    for t in (9, 10):
        expected = after_silence(expected, 1, 0.1)
        assert found[t] == pytest.approx(expected, rel=1e-2)
        assert sent[t] < found[t] < sent[t - 1]


def odds_of_the_last_row(sensor, before, last, x):
    """That an established track made one more detection, at x."""
    config = make_config({"a": POSITION | sensor}, STEADY, outputs=["assignments"], prune=1e-9)
    scans = [scan(t, [[100, 100]], **before) for t in range(10)]
    tracks = track(config, [*scans, scan(10, [[x, 100]], **last)])[-1].tracks
    chance = tracks.extras["assignments"][0][0]["probability"]
    return chance / (1 - chance)


@pytest.mark.parametrize(("name", "x", "ratio"), [("own", 106.5, 1e4), ("other", 100.0, 1e-5)])
def test_an_identity_multiplies_the_odds_of_a_detection(name, x, ratio):
    named = {"identifies": True}, {"ids": ["own"]}
    odds = odds_of_the_last_row(*named, {"ids": [name]}, x)
    assert odds / odds_of_the_last_row(*named, {"ids": [None]}, x) == pytest.approx(ratio, rel=0.02)


DOPPLER = make_config({"a": RADAR | {"range_rate_noise": 0.2}}, learning=True)


def rate_mark():
    return RangeRate(DOPPLER, build_motion(DOPPLER))


def rated(rates):
    """Rows at a range of 50 and a bearing of 0.5, from a sensor that moves at [3, 0]."""
    sensors = Sensors(DOPPLER)
    for t in (0, 1):
        z = [[50 + 1e-9 * n, 0.5] for n in range(len(rates))]
        message = scan(t, z, range_rate=list(rates), pose={"position": [3 * t, 0]})
        sensors.note_pose(Scan.from_message(message))
        prepared = sensors.prepare(Scan.from_message(message))
    return prepared


def test_a_range_rate_is_an_extended_kalman_update_that_allows_for_the_sensors_motion():
    prepared, mean = rated([-1.0]), np.array([47.0, 24.0, 1.0, 2.0])
    move, noise = constant_velocity(1, 0.5)
    cov = move @ np.diag([4.0, 3.0, 2.0, 1.0]) @ move.T + noise
    beliefs = Beliefs(np.ones((1, 1)), mean[None, None].copy(), cov[None, None].copy())
    found = rate_mark()._condition(prepared, beliefs, np.zeros(1, int))

    def rate(x):
        return (x[:2] - [3, 0]) @ (x[2:] - [3, 0]) / np.linalg.norm(x[:2] - [3, 0])

    h = np.array([(rate(mean + d) - rate(mean - d)) / 2e-6 for d in 1e-6 * np.eye(4)])
    spread = h @ cov @ h + 0.2**2
    gain = cov @ h / spread
    np.testing.assert_allclose(beliefs.mean[0, 0], mean + gain * (-1 - rate(mean)), atol=1e-6)
    np.testing.assert_allclose(beliefs.cov[0, 0], cov - np.outer(gain, gain) * spread, atol=1e-6)
    density = gaussian([-1.0], [rate(mean)], np.array([[spread]]))
    assert found[0] == pytest.approx(density, rel=1e-5)


def test_still_clutter_recedes_as_the_sensor_does_and_its_density_sums_to_one():
    reach = 3 * math.hypot(2, 0.2)  # three sigmas of a new target's speed
    grid = np.linspace(-reach, reach, 2001)
    density = rate_mark().background(rated(grid))
    assert grid[density.argmax()] == pytest.approx(-3 * math.cos(0.5), abs=0.01)
    assert density.mean() * 2 * reach == pytest.approx(1, abs=0.002)


def test_the_share_of_still_clutter_is_learned():
    rng, learner = np.random.default_rng(0), rate_mark()
    no_leaves = Growth(0, np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0), None)
    for _ in range(30):
        rates = np.append(rng.normal(-3 * math.cos(0.5), 0.2, 40), rng.uniform(-6, 6, 10))
        learner.follow(rated(rates), no_leaves)
    assert learner.still_share("a") == pytest.approx(0.8, abs=0.03)


def test_a_new_track_takes_its_velocity_from_the_range_rate():
    sensor = RADAR | {"false_alarms": 1e-6, "range_rate_noise": 0.2, "position": [0, 100]}
    tracks = track(make_config({"a": sensor}), [scan(0, [[50, 0]], range_rate=[3])])[0].tracks
    np.testing.assert_allclose(tracks.velocity, [[3 * 4 / (4 + 0.04), 0]], atol=1e-6)


def test_a_plot_seen_from_another_pose_keeps_its_place_and_its_error():
    model = Sensors(make_config({"a": RADAR})).model_of("a")
    made = Scan.from_message(scan(0, [[50, 0]], pose={"position": [0, 0], "heading": 0}))
    pose = Scan.from_message(scan(0, [], pose={"position": [50, -20], "heading": 0.5})).pose
    seen = model.reposed(made, pose)
    np.testing.assert_allclose(seen.z, [[20, math.pi / 2 - 0.5]], atol=1e-9)
    np.testing.assert_allclose(seen.cov[0], np.diag([0.5**2, (1 / 20) ** 2]), atol=1e-9)


def test_each_part_of_the_newcomers_density_sums_to_one():
    grid = np.indices((100, 100)).reshape(2, -1).T * 2 + 1.0
    prepared = Sensors(make_config()).prepare(Scan.from_message(scan(0, grid)))
    centres = np.array([[90.0, 100, 0], [110, 95, 0]])
    terms = _terms(prepared.observation, prepared.belief.uniform, centres, False)
    np.testing.assert_allclose(terms.mean(axis=0), 1, atol=0.01)


def test_a_still_track_is_weighed_against_a_fixed_echo_by_its_misses():
    sensor = POSITION | {"false_alarms": 1e-6, "reports": "sweep", "revisit": 1}
    off = ["detection", "visibility", "false_alarms", "extra_returns", "outliers"]
    config = make_config({"a": sensor}, STEADY, dict.fromkeys(off, False), report_threshold=0.01)
    found = existences(track(config, [scan(t, [[100, 100]]) for t in range(0, 13, 2)]))
    odds = 0.002 * (0.9**4 / 0.9 * (1 - 0.9**4) / (1 - 0.9)) ** 6
    assert found[12] == pytest.approx(1 / (1 + odds), rel=0.01)

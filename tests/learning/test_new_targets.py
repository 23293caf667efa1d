"""The learned speed and number of new targets, and the search for targets that have no track."""

import numpy as np
import pytest
from scipy.stats import gamma
from support import POSITION, ids, make_config, scan, track

from trackd import Tracker
from trackd.config import parse_config
from trackd.learning.targets.arrivals import Arrivals, Origins
from trackd.learning.targets.caution import believed_log
from trackd.learning.targets.chains import _chance_of_product, _search
from trackd.learning.targets.parameters import Parameters
from trackd.learning.targets.speeds import Speeds
from trackd.motion.imm import build_motion

STARTS = pytest.mark.parametrize("start", [30, 1 / 30])
SENSOR = {"a": POSITION | {"false_alarms": 1, "detection_probability": 0.95}}


def learned(speed=20, birth_rate=0.5, **targets):
    """From straight targets that each last 60 s."""
    rng, given = np.random.default_rng(0), {"speed": speed, "birth_rate": birth_rate} | targets
    born = np.sort(rng.uniform(0, 200, rng.poisson(0.5 * 200)))
    start, velocity = rng.uniform(-2e4, 2e4, (len(born), 2)), rng.normal(0, 20, (len(born), 2))
    tracker = Tracker(make_config(SENSOR, given, True, region=[[-2.4e4, 2.4e4]] * 2))
    for t in range(200):
        seen = (born < t) & (t < born + 60) & (rng.random(len(born)) < 0.95)
        z = rng.normal(start + velocity * (t - born[:, None]), 1)[seen]
        tracker.push(scan(t, np.vstack([z, rng.uniform(-2e4, 2e4, (rng.poisson(1), 2))])))
    return tracker.learned_targets[""]


@STARTS
def test_the_speed_of_new_targets_is_learned(start):
    assert learned(speed=20 * start)["speed"] == pytest.approx(20, rel=0.2)


@STARTS
def test_the_birth_rate_is_learned(start):
    assert learned(birth_rate=0.5 * start)["birth_rate"] == pytest.approx(0.5, rel=0.3)


def test_false_alarms_do_not_raise_the_birth_rate():
    rng, sensor = np.random.default_rng(0), {"a": POSITION | {"false_alarms": 30}}
    tracker = Tracker(make_config(sensor, {"birth_rate": 1}, learning=True))
    for t in range(80):
        tracker.push(scan(t, rng.uniform(0, 200, (30, 2))))
    assert tracker.learned_targets[""]["birth_rate"] < 0.1


def test_only_tracks_that_came_later_and_have_lasted_are_set_against_the_expected_ones():
    now = [0]
    arrivals = Arrivals(1.0, Origins(lambda began, t: began / 10, None, lambda: 0.01 * now[0]))
    for now[0] in range(31):  # stretches end at 5, 10, ..., and those to 20 are judged
        lasting = [x for x in (0, 0, 0, 61, 72, 133, 200, 250) if x <= 10 * now[0]]
        brief = [x for x in (80, 120) if x <= 10 * now[0] <= x + 60]
        arrivals.lasting(float(now[0]), np.array(lasting + brief))
    assert np.exp(arrivals.fitted) == pytest.approx((4 - 1) / 0.15, rel=0.03)


def test_one_fast_target_among_slow_ones_is_no_outlier():
    speeds = Speeds(build_motion(make_config()))
    speeds.add(np.array([[1.0, 1.0]] * 99 + [[0, 49.0]]), np.zeros((100, 0)))
    assert np.sqrt(speeds.variance()) == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("fitted", "unproved", "expected"),
    [
        (0.8, 0, 0),
        (-2, 0, 0),
        (1.8, 0, 1.8 * 15 / 16),
        (-4.2, 0, -4.2 * 15 / 16),
        (-90, 0.25, np.log(0.25)),
    ],
)
def test_a_setting_gives_way_only_beyond_doubt_and_more_readily_upward(fitted, unproved, expected):
    assert believed_log(fitted, 0.1, unproved) == pytest.approx(expected)


@pytest.mark.parametrize("count", [1, 3, 4])
def test_the_chance_of_a_product_of_even_numbers_is_a_gamma_tail(count):
    assert _chance_of_product(1e-4, count) == pytest.approx(gamma.sf(np.log(1e4), count))


@pytest.mark.parametrize(("straight", "least", "most"), [(True, 0.1, 1), (False, 0.4, 1)])
def test_among_false_alarms_a_chains_chance_bounds_how_often_it_comes(straight, least, most):
    rng, t, first = np.random.default_rng(0), np.repeat(np.arange(4.0), 30), 30 * np.arange(5)
    chances = [_search(rng.random((120, 2)), t, first, straight, 1.0)[1] for _ in range(600)]
    assert least < (np.concatenate(chances) < 0.01).mean() / 0.01 < most


def test_a_thrown_ball_is_tracked_although_no_default_suits_it():
    rng, camera = np.random.default_rng(0), {"kind": "box", "image": [1280, 720]}
    config = parse_config({"tracker": {"period": 1 / 30}, "sensors": {"a": camera}})
    parts = [(k % 60) / 39 for k in range(160)]
    balls = [[60 + 1160 * x, 560 - 1200 * x * (1 - x)] * 2 * (x < 1) for x in parts]
    boxes = [rng.normal(np.reshape(x, (-1, 4)) + np.array([-8, -8, 8, 8]), 0.5) for x in balls]
    frames = track(config, [scan(k / 30, z) for k, z in enumerate(boxes)])
    assert len(ids(frames[124:158])) == 1
    assert all(len(frame.tracks) == 1 for frame in frames[124:158])


def test_after_a_long_calm_a_target_such_as_was_configured_is_still_tracked():
    rng, sensor = np.random.default_rng(0), POSITION | {"noise": [0.1] * 2, "false_alarms": 0.1}
    targets = {"speed": 5, "process_noise": 1, "birth_rate": 1, "initial_count": 60}
    config = make_config({"a": sensor}, targets, True, region=[[-900, 900]] * 2)
    parked, mover = rng.uniform(200, 900, (60, 2)), rng.normal(0, 0.7, (30, 2)).cumsum(0) + 5
    scans = [scan(t, rng.normal(parked, 0.1)) for t in range(500)]
    scans += [scan(500 + t, [*parked, -z]) for t, z in enumerate(mover.cumsum(axis=0))]
    frames = track(config, scans)
    assert (len(frames[503].tracks), len(ids(frames))) == (61, 61)


def test_many_sensors_share_a_bounded_number_of_parameters():
    parameters = Parameters(make_config({f"s{n:02}": POSITION for n in range(40)}))
    factors = parameters.noise_factors(np.log(np.arange(1.0, 18)))
    np.testing.assert_allclose(factors[[0, 7, 39]], [[2, 3], [16, 17], [16, 17]])

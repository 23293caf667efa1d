import math

import numpy as np
import pytest
from scipy.stats import kstest, uniform

from trackd.config import Sensor
from trackd.evaluation.sensing import View
from trackd.messages import Pose

SQUARE = np.array([[0.0, 100], [0, 100]])
CUBE = np.array([[0.0, 100]] * 3)


def scan(targets=(), region=SQUARE, pose=None, **keys):
    sensor = Sensor.model_validate({"detection_probability": 1, "false_alarms": 0, **keys})
    points = np.array(targets, float).reshape(-1, len(region))
    return View(sensor, region, pose).scan(points, np.random.default_rng(0))


def is_uniform(values, low, high):
    return kstest(values, uniform(low, high - low).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("kind", "target", "expected"),
    [
        ("position", (7, 14), (4, 3)),
        ("range-bearing", (7, 14), (5, math.atan2(3, 4))),
        ("bearing", (13, 6), (math.atan2(-3, -4),)),
        ("position", (7, 14, 12), (4, 3, 12)),
        ("range-bearing", (7, 14, 12), (13, math.atan2(3, 4), math.atan2(12, 5))),
        ("bearing", (7, 14, 12), (math.atan2(3, 4), math.atan2(12, 5))),
    ],
)
def test_rows_are_in_the_frame_of_the_sensor_or_of_its_pose(kind, target, expected):
    keys = {"kind": kind, "noise": [1e-9] * len(expected), "region": CUBE[: len(target)]}
    fixed = scan(target, position=[10, 10], heading=math.pi / 2, **keys)
    moved = scan(target, position=[70, 70], pose=Pose((10, 10), math.pi / 2), **keys)
    np.testing.assert_allclose([fixed, moved], [[expected]] * 2, atol=1e-7)


def test_only_covered_targets_are_seen():
    keys = {"kind": "position", "noise": [1e-9, 1e-9], "field_of_view": 1.0}
    targets = [(50, 5), (150, 5), (250, 5), (50, 40)]
    assert scan(targets, **keys)[:, 0].round().tolist() == [50]
    assert sorted(scan(targets, max_range=200, **keys)[:, 0].round()) == [50, 150]


def test_detection_rate_and_noise_are_as_configured():
    z = scan([(50, 50)] * 20_000, kind="position", noise=[1, 3], detection_probability=0.6)
    assert len(z) == pytest.approx(12_000, rel=0.02)
    assert z.std(axis=0) == pytest.approx([1, 3], rel=0.03)


def test_bearings_wrap():
    z = scan([(10, 50)] * 500, kind="bearing", noise=[0.1], position=[90, 50])
    assert -math.pi <= z.min() < -3 < 3 < z.max() <= math.pi


def test_radar_clutter_is_uniform_in_range_bearing_and_elevation():
    keys = {"noise": [1, 0.01, 0.01], "max_range": 300, "field_of_view": 2.0, "heading": 1.0}
    z = scan(region=CUBE, kind="range-bearing", false_alarms=5000, **keys)
    assert len(z) == pytest.approx(5000, rel=0.05)
    assert all(map(is_uniform, z.T, [0, -1, -math.pi / 2], [300, 1, math.pi / 2]))


def test_position_clutter_is_uniform_over_the_disc_in_reach():
    z = scan(kind="position", noise=[1, 1], false_alarms=5000, position=[90, 90], max_range=40)
    assert is_uniform((z**2).sum(axis=1), 0, 1600)


def test_without_max_range_clutter_fills_the_region_alone():
    keys = {"position": [-100, 0], "heading": 0.5, "false_alarms": 5000}
    distance, bearing = scan(kind="range-bearing", noise=[0.1, 0.001], **keys).T
    x, y = distance * np.cos(bearing + 0.5) - 100, distance * np.sin(bearing + 0.5)
    assert [x.min(), x.max(), y.min(), y.max()] == pytest.approx([0, 100, 0, 100], abs=0.5)
    # Uniform in range and bearing is a density of 1 / range in the plane.
    assert np.average(x, weights=distance) == pytest.approx(50, abs=1.5)
    assert is_uniform(scan(kind="bearing", noise=[0.001], **keys)[:, 0], -0.5, math.pi / 4 - 0.5)


def test_a_sensor_that_faces_away_sees_nothing():
    keys = {"position": [-10, 50], "heading": math.pi, "field_of_view": 1.0, "false_alarms": 9}
    assert scan([(50, 50)], kind="bearing", noise=[0.01], **keys).shape == (0, 1)

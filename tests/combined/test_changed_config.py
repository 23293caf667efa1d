"""A checkpoint under a config that has changed since."""

import numpy as np
import pytest
from support import POSITION, make_config, scan

from trackd import SnapshotError, Tracker

SENSORS = {"a": POSITION | {"reference": True}, "b": POSITION}
PLACES = np.array([[30.0, 30], [90, 40], [60, 150], [160, 120]])


def feed(times):
    """Sensor b stands 2.5 east of where the config has it, and loses targets for a while."""
    rng = np.random.default_rng(0)
    for t in times:
        places = PLACES + np.multiply(t, [0.2, 0.1])
        yield scan(t, rng.normal(places, 1))
        yield scan(t, rng.normal(places - [2.5, 0], 1)[t % 20 < 6 :], "b")


@pytest.fixture(scope="module")
def saved():
    tracker = Tracker(make_config(SENSORS, learning=True, origin=[50, 5]))
    for item in feed(range(100)):
        tracker.push(item)
    assert tracker.learned["b"]["x_bias"] == pytest.approx(2.5, abs=0.4)
    return tracker.snapshot().to_bytes()


def restored(saved, sensor=(), learning=True, origin=(50, 5)):
    sensors = SENSORS | {"b": POSITION | dict(sensor)}
    tracker = Tracker(make_config(sensors, learning=learning, origin=origin and list(origin)))
    tracker.restore(saved)
    return tracker


@pytest.mark.parametrize("sensor", [{}, {"false_alarms": 5}])
def test_a_bias_is_kept_while_the_mount_is_the_same(saved, sensor):
    assert restored(saved, sensor).learned["b"]["x_bias"] == pytest.approx(2.5, abs=0.4)


@pytest.mark.parametrize(
    ("sensor", "learning"),
    [
        ({"position": [2.5, 0]}, True),
        ({"heading": 0.001}, True),
        ({"time_offset": 0.01}, True),
        ({}, {"registration": False}),
    ],
)
def test_a_bias_goes_when_the_mount_is_corrected_or_registration_is_off(saved, sensor, learning):
    tracker = restored(saved, sensor, learning)
    assert tracker.learned["b"]["x_bias"] == 0
    frames = [frame for item in feed(range(100, 103)) for frame in tracker.push(item)]
    assert frames[-1].tracks.id.tolist() == [1, 2, 3, 4]


def test_with_every_switch_off_a_filter_gets_the_configured_sensor(saved):
    switches = make_config().learning.model_dump()
    tracker = restored(saved, learning=dict.fromkeys(switches, False) | {"enabled": True})
    for item in feed(range(100, 103)):
        tracker.push(item)
    made, look, belief, _ = tracker.frame_inputs.scans[-1]
    assert (look.name, belief.mean_detection_probability) == ("b", 0.9)
    assert (made.observation.footprint[0], made.observation.tail) == (0, 0)
    np.testing.assert_allclose(made.observation.clutter, 2 / 200**2)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"sensor": {"kind": "range-bearing"}}, r"sensors\.b\.kind was 'position'"),
        ({"origin": (50.1, 5)}, r"tracker\.origin was \[50.0, 5.0\]"),
    ],
)
def test_another_kind_or_origin_is_refused(saved, change, named):
    with pytest.raises(SnapshotError, match=named) as caught:
        restored(saved, **change)
    assert not caught.value.damaged


def test_an_origin_may_be_taken_away(saved):
    assert restored(saved, origin=None).next_id == 5

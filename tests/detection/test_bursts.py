"""Bursts of detections in a zone, against a sum over all paths of the hidden state."""

import itertools

import numpy as np
import pytest
from scipy.linalg import expm
from support import make_config, scan

from trackd import Scan
from trackd.detection.bursts import Bursts
from trackd.intake.sensors import Sensors
from trackd.measurement.leaf_values import Growth

CONFIG, PD, BURST_SECONDS = make_config(period=0.5), 0.9, 4.5
TIMES = [0.0, 0.5, 1.0, 3.0, 3.5, 9.0]


def chance_of(detections, shade):
    """Of this history, look by look."""
    bursts, sensors, one, chance = Bursts(CONFIG), Sensors(CONFIG), np.ones(1), 1.0
    for t, detected in zip(TIMES, detections, strict=False):
        prepared = sensors.prepare(Scan.from_message(scan(t, [])))
        seen = PD * shade * bursts.step(prepared.look, shade * one)
        bursts.note_miss(prepared.look, seen)
        bursts.follow(
            prepared, Growth(1, np.zeros(1, int), np.array([detected - 1]), one, one, None)
        )
        chance *= seen[0] if detected else 1 - seen[0]
    return chance


@pytest.mark.parametrize("shade", [0.1, 0.6])
@pytest.mark.parametrize("detections", [(1,) * 6, (0,) * 6, (0, 1, 1, 0, 0, 1), (1, 0, 0, 1, 1, 0)])
def test_the_chance_of_a_history_is_its_sum_over_being_in_the_clear_or_not(detections, shade):
    clear = shade / 2
    usual, pd = np.array([1 - clear, clear]), PD * np.array([(shade - clear) / (1 - clear), 1])
    moves = [expm((usual - np.eye(2)) * dt / BURST_SECONDS) for dt in np.diff(TIMES)]
    expected = 0.0
    for path in itertools.product([0, 1], repeat=len(TIMES)):
        steps = [move[path[n], path[n + 1]] for n, move in enumerate(moves)]
        looks = np.where(detections, pd[list(path)], 1 - pd[list(path)])
        expected += usual[path[0]] * np.prod(steps) * looks.prod()
    assert chance_of(detections, shade) == pytest.approx(expected)


def test_bursts_leave_the_mean_detection_probability_of_a_zone_as_it_is():
    histories = itertools.product([0, 1], repeat=3)
    assert sum(chance_of((*x, 1), 0.3) for x in histories) == pytest.approx(PD * 0.3)


def test_outside_the_zones_looks_are_independent():
    assert chance_of((1, 0, 0, 1), 1.0) == pytest.approx(PD**2 * (1 - PD) ** 2)

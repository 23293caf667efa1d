"""Spells out of sight, against the forward algorithm on a Markov chain in continuous time."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import POSITION, make_config, scan

from trackd import Scan
from trackd.detection.hiding import SPELL_PERIODS, Hiding
from trackd.intake.sensors import Sensors
from trackd.measurement.leaf_values import Growth
from trackd.motion.imm import build_motion

ODDS, NEVER = np.array([0.2, 0.1, 0.15, 0.0, 0.05, 0.1]), np.zeros(0)
PERIOD = 2.0
SPELLS = PERIOD * SPELL_PERIODS


class Leaf:
    """One target, and the looks at it."""

    def __init__(self, lifetime=1e9, mode=(1.0, 0.0), peak=1.0):
        modes = {"moving": {"motion": "cv"}, "parked": {"motion": "still"}}
        targets = {"lifetime": lifetime, "motion": "imm", "modes": modes}
        config = make_config({"a": POSITION, "b": POSITION}, targets, period=PERIOD)
        self.hiding, self.sensors = Hiding(config, build_motion(config)), Sensors(config)
        self.trees, self.mode = (np.arange(2), np.array([peak])), np.array([mode])

    def visible(self, t, odds, pd, detected=False, sensor="a"):
        """The chance of that before a look, whose result it then takes in."""
        look, one = self.sensors.prepare(Scan.from_message(scan(t, [], sensor))), np.ones(1)
        look = look._replace(belief=look.belief._replace(hiding=odds))
        seen, visible = self.hiding.step(look, self.trees, self.mode, pd * one, one)
        assert seen == pytest.approx(pd * visible)
        row = np.array([0 if detected else -1])
        self.hiding.follow(look, Growth(1, np.zeros(1, int), row, one, one, None))
        return visible[0]


def forward(starting, first, dt, pd, detections):
    """The chance of being visible, which is state 0, before each look."""
    rates = np.zeros((7, 7))
    rates[0, 1:], rates[1:, 0] = starting, 1 / SPELLS
    move, chance, found = expm(dt * (rates - np.diag(rates.sum(axis=1)))), first, []
    for detected in detections:
        found.append(chance[0])
        seen = pd * np.eye(7)[0]
        chance = chance * (seen if detected else 1 - seen)
        chance = chance / chance.sum() @ move
    return found


def test_hiding_from_one_sensor_follows_the_chain_through_misses_and_detections():
    leaf, detections = Leaf(), [n in (5, 60, 61) for n in range(120)]
    found = [leaf.visible(0.1 * n, ODDS, 0.1, x) for n, x in enumerate(detections)]
    usual = np.append(1, ODDS) / (1 + ODDS.sum())
    np.testing.assert_allclose(found, forward(ODDS / SPELLS, usual, 0.1, 0.1, detections), 0.01)
    assert min(found) < 0.2


@pytest.mark.parametrize("still", [0.0, 1.0])
def test_only_a_still_target_hides_from_all_sensors_for_long(still):
    leaf = Leaf(lifetime=50, mode=(1 - still, still))
    found = [leaf.visible(0.1 * n, NEVER, 0.1, sensor="ab"[n % 2]) for n in range(100)]
    starting = 0.01 / 50 * np.array([1, 1, *[still] * 4])
    expected = forward(starting, np.eye(7)[0], 0.1, 0.1, [False] * 100)
    np.testing.assert_allclose(found, expected, rtol=0.01)
    assert found[-1] < 0.5


def test_long_after_a_detection_a_target_is_hidden_as_often_as_any():
    leaf = Leaf()
    leaf.visible(0, ODDS, 0.9, detected=True)
    assert leaf.visible(1e5, ODDS, 0.9) == pytest.approx(1 / (1 + ODDS.sum()), rel=1e-4)


def test_a_detection_by_another_sensor_does_not_end_a_spell():
    leaf = Leaf()
    before = leaf.visible(0, ODDS, 0.9)
    leaf.visible(0, NEVER, 0.9, detected=True, sensor="b")
    assert leaf.visible(0, ODDS, 0.9) == pytest.approx(0.1 * before / (1 - 0.9 * before))


def test_a_likely_detection_ends_a_spell_with_its_own_chance():
    leaf = Leaf()
    before = leaf.visible(0, ODDS, 0.0)
    leaf.hiding.reveal("a", np.array([0.7]))
    assert leaf.visible(0, ODDS, 0.0) == pytest.approx(0.7 + 0.3 * before)


def test_a_doubtful_track_starts_no_spell():
    leaf = Leaf(lifetime=50, peak=0.9)
    leaf.visible(0, ODDS, 0.9, detected=True)
    assert leaf.visible(20, ODDS, 0.9) == 1

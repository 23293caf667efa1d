"""Identities against the odds of drawing one name among many."""

import numpy as np
import pytest
from support import POSITION, make_config, scan

from trackd import Scan
from trackd.intake.sensors import Sensors
from trackd.marks.identity import Identity
from trackd.measurement.gating import Pairs
from trackd.measurement.leaf_values import Growth, Merger
from trackd.motion.imm import build_motion

CONFIG = make_config({name: POSITION | {"identifies": True} for name in "ab"})
NAMES = 1e4  # among which a false alarm draws its own
GARBLED, NEIGHBOURS = 1e-9, 1e-16  # the chance that a target gives one such name


def named(names, sensor="a"):
    z = [[n, 0] for n in range(len(names))]
    return Sensors(CONFIG).prepare(Scan.from_message(scan(0, z, sensor, ids=list(names))))


def after(*histories):
    """A mark with one leaf for each history of names."""
    mark, leaves = Identity(CONFIG, build_motion(CONFIG)), np.arange(len(histories))
    ones = np.ones(len(leaves))
    for names in zip(*histories, strict=True):
        mark.follow(named(names), Growth(len(leaves), leaves, leaves, ones, ones, None))
    return mark


def ratios(mark, names, sensor="a"):
    pairs = Pairs(np.array([0, len(names)]), np.arange(len(names)), np.ones(len(names)))
    return mark.ratios(named(names, sensor), pairs, None)


@pytest.mark.parametrize(
    ("history", "chances", "shown"),
    [
        ("x", [1, GARBLED, GARBLED], "x"),
        ("xy", [1, 0.5, GARBLED], "x"),
        ("xyy", [NEIGHBOURS, 1, GARBLED], "y"),
        ("xyx", [1, NEIGHBOURS, GARBLED], "x"),
        ("xyxy", [1, 0.5, GARBLED], "x"),
        ("xyz", [1, GARBLED, 0.5], "x"),
    ],
)
def test_the_ratio_of_a_name_is_its_chance_against_a_draw_among_all(history, chances, shown):
    mark = after(history)
    expected = [*(np.array(chances) * NAMES), 1]
    np.testing.assert_allclose(ratios(mark, [*"xyz", None]), expected)
    assert mark.strongest(named("x")) == max(expected)
    assert mark.describe(np.zeros(1, int)) == [shown]


def test_a_leaf_without_a_name_explains_all_names_as_clutter_does():
    assert ratios(after([None], "x"), "xy").tolist() == [1, 1]


def test_a_name_from_one_sensor_says_nothing_of_anothers():
    assert ratios(after("x"), "xy", sensor="b") is None


@pytest.mark.parametrize(("mass", "shown"), [([0.7, 0.3], "x"), ([0.3, 0.7], "y")])
def test_merged_leaves_keep_the_likelier_name(mass, shown):
    mark = after("x", "y")
    mark.merge(Merger(np.array(mass), np.zeros(2, int), 1))
    assert mark.describe(np.zeros(1, int)) == [shown]

"""Labels against Bayes' rule over the classes, written out."""

import numpy as np
import pytest
from support import make_config, scan

from trackd import Scan
from trackd.intake.sensors import Sensors
from trackd.marks.label import Label
from trackd.measurement.gating import Pairs
from trackd.measurement.leaf_values import Growth
from trackd.motion.imm import build_motion

NAMES = ["car", "bus", "dog"]


def labelled(config, labels):
    z = [[n, 0] for n in range(len(labels))]
    return Sensors(config).prepare(Scan.from_message(scan(0, z, **{"class": labels})))


def growth(parents, ancestor, row):
    ones = np.ones(len(row))
    return Growth(parents, np.array(ancestor, int), np.array(row, int), ones, ones, None)


def after_clutter(learning=False):
    """A mark that has seen 10 false cars, 6 buses and 4 dogs, and one leaf without a label."""
    config = make_config(learning=learning)
    mark = Label(config, build_motion(config))
    mark.follow(labelled(config, ["car"] * 10 + ["bus"] * 6 + ["dog"] * 4), growth(0, [-1], [-1]))
    return config, mark


@pytest.mark.parametrize("history", [[], ["bus"], ["bus", "bus", "car"], ["dog", "car"]])
def test_the_ratio_of_a_label_is_that_of_bayes_rule(history):
    config, mark = after_clutter()
    background = (np.array([10, 6, 4, 0]) + 1 / 4) / 21  # the last is a class yet to be named
    confusion = 0.9 * np.eye(4) + 0.1 * background  # [class, label]
    chance = background
    for name in history:
        mark.follow(labelled(config, [name]), growth(1, [0], [0]))
        chance = (0.9999 * chance + 0.0001 * background) * confusion[:, NAMES.index(name)]
        chance = chance / chance.sum()
    pairs = Pairs(np.array([0, 4]), np.arange(4), np.ones(4))
    found = mark.ratios(labelled(config, [*NAMES, None]), pairs, None)
    np.testing.assert_allclose(found, [*(chance @ confusion / background)[:3], 1])
    assert mark.describe(np.zeros(1, int)) == [NAMES[chance.argmax()] if history else None]


@pytest.mark.parametrize("every", [4, 20])
def test_the_share_of_wrong_labels_is_learned(every):
    config, mark = after_clutter(learning=True)
    for n in range(1, 600):
        mark.follow(labelled(config, ["dog" if n % every else "bus"]), growth(1, [0], [0]))
    assert mark.wrong == pytest.approx(1 / every, abs=0.015)

"""The chance that a leaf follows a false source, against closed forms in its scores' odds."""

import numpy as np
import pytest
from scipy.special import expit
from support import make_config, scan

from trackd import Scan
from trackd.config import parse_config
from trackd.intake.sensors import Sensors
from trackd.marks.score import Score, Scores
from trackd.measurement.leaf_values import Growth, Merger
from trackd.motion.imm import build_motion

PLAIN = make_config()
IMAGE = parse_config(
    {"tracker": {"period": 0.04}, "sensors": {"a": {"kind": "box", "image": [1280, 720]}}}
)
MISS, UNSCORED = "miss", "unscored"


def scored(log_odds):
    prepared = Sensors(PLAIN).prepare(Scan.from_message(scan(0, [[0, 0]])))
    marks = {"score": Scores(expit(log_odds), np.array(log_odds, float))} if log_odds else {}
    return prepared._replace(detections=prepared.detections._replace(marks=marks))


def real_after(history, config=PLAIN, steady=False):
    """For a leaf that starts at the first of these log odds."""
    mark, one = Score(config, build_motion(config)), np.ones(1)
    mark._steady *= steady
    for n, event in enumerate(history):
        ancestor, row = np.array([0 if n else -1]), np.array([-1 if event == MISS else 0])
        log_odds = [] if event in (MISS, UNSCORED) else [event]
        mark.follow(scored(log_odds), Growth(min(n, 1), ancestor, row, one, one, None))
    return mark.real()[0]


@pytest.mark.parametrize("history", [[-1], [-1] * 9, [-3, -1], [-3, 1, -2, 0.5]])
def test_weak_scores_are_averaged_and_not_multiplied(history):
    assert real_after(history) == pytest.approx(expit(np.mean(history)))


@pytest.mark.parametrize("later", [1, 3, 6])
def test_old_scores_fade_by_a_quarter_with_each_new_one(later):
    assert real_after([-5] * 8 + [-1] * later) == pytest.approx(expit(-1 - 4 * 0.75**later))


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_source_of_good_scores_is_false_only_if_every_one_of_them_is(count):
    assert 1 - real_after([0.8] * count) == pytest.approx(expit(-0.8) ** count)


@pytest.mark.parametrize(
    ("history", "config", "gain"),
    [
        ([-2] * 4, PLAIN, 0.6),
        ([-2] * 4, IMAGE, 0.24),
        ([-2] * 30, PLAIN, 1.2),
        ([-2] * 30 + [MISS, -2], IMAGE, 0.72),
    ],
)
def test_steady_detections_add_to_the_log_odds_and_a_miss_takes_away(history, config, gain):
    assert real_after(history, config, steady=True) == pytest.approx(expit(gain - 2))


def test_weak_scores_do_not_undo_good_ones():
    assert real_after([1, -4, -4, -4]) == pytest.approx(expit(1))


def test_a_detection_without_a_score_makes_a_target():
    assert real_after([-3, UNSCORED]) == 1


@pytest.mark.parametrize(("config", "kept"), [(PLAIN, 1.0), (IMAGE, 0.93)])
def test_only_in_an_image_may_each_miss_have_lost_the_target(config, kept):
    assert real_after([2, *[MISS] * 6], config) == pytest.approx(expit(2) * kept**6)


def test_merged_leaves_are_real_by_the_law_of_total_probability():
    mark, mass = Score(PLAIN, build_motion(PLAIN)), np.array([0.1, 0.3])
    mark.follow(scored([2, -1]), Growth(0, np.full(2, -1), np.arange(2), mass, np.ones(2), None))
    mark.merge(Merger(mass, np.zeros(2, int), 1))
    assert mark.real() == pytest.approx([np.average(expit([2, -1]), weights=mass)])

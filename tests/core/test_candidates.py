"""A known target set against one scan, by closed forms."""

import math

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from support import POSITION, make_config, scan

from trackd import Scan
from trackd.detection.detectability import Detectability
from trackd.forest.bearings import sharpen
from trackd.forest.known import known_targets
from trackd.forest.likelihood import Candidates
from trackd.forest.prediction import Predictor
from trackd.intake.sensors import Sensors
from trackd.marks.marks import Marks

TARGET = {"position": [100, 100], "velocity": [3, 0], "position_sigma": 2, "velocity_sigma": 0.1}


def candidates(sensor, message):
    """The sensor looks at the target along x, from 100 away."""
    config = make_config({"a": sensor | {"position": [0, 100]}}, {"known": {"x": TARGET}})
    prepared, predictor = Sensors(config).prepare(Scan.from_message(message)), Predictor(config)
    prediction, motion = predictor.of(known_targets(config), 0.0, prepared), predictor.motion
    chances = Detectability(config, motion, False).without_history(prediction.targets, prepared)
    marks = Marks(config, motion, False).of_leaves(prepared)
    return Candidates(prediction, chances, marks, motion), prepared


def test_the_gate_keeps_just_the_rows_that_reach_the_least_odds_with_their_marks():
    x, rates = np.arange(100.0, 114, 0.25), np.tile([3.0, 2.0], 28)
    message = scan(0, np.column_stack([x, 0 * x]), range_rate=rates.tolist())
    target, prepared = candidates(POSITION | {"range_rate_noise": 0.2}, message)
    pairs = target.pairs(prepared, np.array([0.01]), len(x))

    by_place = 0.9 * multivariate_normal.pdf(message["z"], [100, 0], 5) / (2 / 200**2)
    clutter = 0.5 * norm.pdf(rates, 0, 0.2) + 0.5 / (6 * math.hypot(2, 0.2))
    odds = by_place * norm.pdf(rates, 3, math.hypot(0.1, 0.2)) / clutter
    assert sorted(pairs.detection) == np.flatnonzero(odds >= 0.01).tolist()
    np.testing.assert_allclose(pairs.odds, odds[pairs.detection], rtol=1e-6)
    assert by_place[pairs.detection].min() < 0.01


@pytest.mark.parametrize("redundancy", [1.0, 5.0])
def test_bearings_whose_errors_persist_update_with_as_many_times_their_variance(redundancy):
    sensor = {"kind": "bearing", "noise": [0.01], "max_range": 500, "false_alarms": 1e-6}
    target, prepared = candidates(sensor, scan(0, [[0.02]]))
    prepared = prepared._replace(belief=prepared.belief._replace(redundancy=redundancy))
    found = sharpen(target, np.arange(2), np.ones(1), prepared).beliefs

    variance = 1 / (1 / 2**2 + 1 / redundancy)  # across the ray, where the noise is 1
    assert found.cov[0, 0, 1, 1] == pytest.approx(variance, rel=1e-4)
    assert found.mean[0, 0, 1] - 100 == pytest.approx(2 * variance / redundancy, rel=1e-4)

"""What is learned from the tracks' detections, against what was simulated."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from support import POSITION, make_config, scan

from trackd import Scan
from trackd.intake.sensors import Sensors
from trackd.learning.close_tracks import CloseTracks
from trackd.learning.innovations import Innovations
from trackd.measurement.evidence import Associations, PredictedDetections

TRACKS, NOISE, SPREAD = 40, np.array([2.0, 1.0]), 3.0
SENSORS = Sensors(make_config({"a": POSITION | {"noise": NOISE.tolist()}}))
SEEN = SENSORS.prepare(Scan.from_message(scan(0, [[n, 0] for n in range(TRACKS)]))).observation


def associations(errors=0.0, detected=True, expected=0.0):
    """`errors` are in predicted sigmas."""
    each, matrices = np.arange(TRACKS), np.tile(SPREAD * np.eye(3), (TRACKS, 1, 1))
    places, covered = expected + np.zeros((TRACKS, 3)), np.ones(TRACKS, bool)
    predicted = PredictedDetections(each, places, matrices, matrices, covered)
    residual = errors * np.tile(np.sqrt(NOISE**2 + SPREAD), (TRACKS, 1))
    return Associations(
        each, predicted, np.where(detected, each, -1), 1.0 * (covered & detected), residual
    )


def learned(errors):
    innovations = Innovations(2)
    for each in errors:
        innovations.learn(SEEN, associations(each))
    return innovations


def white(scans=50):
    return np.random.default_rng(0).normal(size=(scans, TRACKS, 2))


def test_errors_as_configured_have_a_size_of_one_no_tail_and_no_redundancy():
    innovations = learned(white())
    assert innovations.size == pytest.approx([1, 1], rel=0.07)
    assert (innovations.tail, innovations.redundancy) == (0, 1)


def test_the_size_of_each_columns_errors_is_learned_and_an_earlier_one_forgotten():
    errors = np.concatenate([white(20), white(90) * [1.6, 0.5]])
    assert learned(errors).size == pytest.approx([1.6, 0.5], rel=0.07)


@pytest.mark.parametrize("share", [0.1, 0.175])
def test_the_share_of_outliers_is_learned_from_below(share):
    wide = np.arange(TRACKS)[:, None] < share * TRACKS
    errors, innovations, tails = white(150) * np.where(wide, 3, 1), Innovations(2), []
    for each in errors:
        innovations.learn(SEEN, associations(each))
        tails.append(innovations.tail)
    # What chance might give, about 4 outliers in 500, is not counted.
    assert np.mean(tails[30:]) == pytest.approx(share - 4 / 500 / 0.46, abs=0.015)


@pytest.mark.parametrize("correlation", [0.4, 0.8])
def test_errors_that_persist_count_as_often_as_the_variance_of_their_mean_says(correlation):
    errors = white(60)
    for n in range(1, len(errors)):
        errors[n] = correlation * errors[n - 1] + np.sqrt(1 - correlation**2) * errors[n]
    innovations = learned(1.2 * errors)
    doubt = 3 * (1 - correlation**2) / np.sqrt(500)
    assert innovations.correlation == pytest.approx(correlation - doubt, abs=0.04)
    of_the_mean = toeplitz(innovations.correlation ** np.arange(500)).mean()
    assert innovations.redundancy == pytest.approx(500 * of_the_mean, rel=0.02)


def couples(gaps):
    """Far from each other, each with this gap in sigmas of the noise."""
    places = np.zeros((TRACKS, 3))
    places[:, 1], places[1::2, 0] = 100 * (np.arange(TRACKS) // 2), NOISE[0] * gaps
    return places


@pytest.mark.parametrize("merging", [0.0, 0.5, 0.8])
def test_the_share_of_close_targets_that_give_one_return_is_learned(merging):
    rng, close, found = np.random.default_rng(0), CloseTracks(np.ones(2)), []
    for _ in range(90):
        gaps = rng.uniform(0, 6, TRACKS // 2)
        detected = rng.random(TRACKS) < 0.8
        detected[::2] &= rng.random(TRACKS // 2) >= merging * np.exp(-(gaps**2) / (2 * 3**2))
        close.learn(SEEN, associations(detected=detected, expected=couples(gaps)), 0.8)
        found.append(close.merging)
    # The estimate is shrunk by the square of its doubt, over itself.
    expected = merging and merging - 3**2 / 450 / merging
    assert np.mean(found[60:]) == pytest.approx(expected, abs=0.07)


def test_a_track_is_alone_from_where_its_closeness_is_a_tenth():
    gaps = np.linspace(5.5, 7.5, TRACKS // 2)
    alone = CloseTracks(NOISE**2).alone(SEEN, associations(expected=couples(gaps)))
    assert alone.tolist() == np.repeat(gaps > 3 * np.sqrt(2 * np.log(10)), 2).tolist()

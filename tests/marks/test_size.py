"""The sizes of boxes against mixtures of Gaussians, and against integrals."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from support import scan

from trackd import Scan
from trackd.config import parse_config
from trackd.intake.sensors import Sensors
from trackd.marks.size import Size
from trackd.measurement.gating import Pairs
from trackd.motion.box import SPEED
from trackd.motion.imm import build_motion
from trackd.numerics.belief import Beliefs, blank_beliefs

CAMERA = {"kind": "box", "image": [1280, 720]}
CONFIG = parse_config({"tracker": {"period": 0.04}, "sensors": {"a": CAMERA}})
MOTION = build_motion(CONFIG)
MARK, FIRST = Size(CONFIG, MOTION), np.zeros(1, np.int64)
ONE_PAIR = Pairs(np.arange(2), FIRST, np.ones(1))


def boxed(*sizes):
    half = np.array(sizes, float) / 2
    corners = np.hstack([-half, half]) + np.tile([640, 360], 2)
    prepared = Sensors(CONFIG).prepare(Scan.from_message(scan(0, corners)))
    return prepared, prepared.detections.marks["size"]


def leaf(sizes, variances):
    """With these sizes in its two modes."""
    mean = np.array([[[640.0, 360, 0, 0, *size] for size in sizes]])
    return Beliefs(np.array([[0.7, 0.3]]), mean, np.array([[x * np.eye(6) for x in variances]]))


@pytest.mark.parametrize("size", [(40, 100), (46, 92), (40, 60)])
def test_the_likelihood_of_a_size_is_a_mixture_over_the_modes_and_the_outliers(size):
    (prepared, sizes), means, variances = boxed(size), [(40, 100), (44, 95)], [2.0, 10.0]
    density, noise = 0.0, prepared.observation.noise[0]
    modes = [0.7, 0.3] / np.sqrt([np.linalg.det(x * np.eye(2) + noise) for x in variances])
    for mode, mean, variance in zip(modes / modes.sum(), means, variances, strict=True):
        spread = np.diag(variance + sizes.variance[0])
        density += mode * 0.95 * multivariate_normal.pdf(size, mean, spread)
        density += mode * 0.05 * multivariate_normal.pdf(size, mean, 9 * spread)
    found = MARK.ratios(prepared, ONE_PAIR, leaf(means, variances))
    assert found == pytest.approx([density / sizes.clutter[0]])


def test_a_size_is_weighed_given_its_centre():
    (prepared, sizes), beliefs = boxed((46, 100)), leaf([(40, 100)] * 2, [10.0, 10.0])
    beliefs.mean[..., 0], beliefs.cov[..., 0, 4], beliefs.cov[..., 4, 0] = 637, 6, 6
    measured, z = [0, 1, 4, 5], np.array([640, 360, 46, 100])
    noise = np.diag([*prepared.observation.noise[0].diagonal(), *sizes.variance[0]])
    x, spread = beliefs.mean[0, 0, measured], beliefs.cov[0, 0][measured][:, measured] + noise
    given = multivariate_normal.pdf(z, x, spread)
    given /= multivariate_normal.pdf(z[:2], x[:2], spread[:2, :2])
    prepared.detections.marks["size"] = sizes._replace(tail=0.0)
    assert MARK.ratios(prepared, ONE_PAIR, beliefs) == pytest.approx([given / sizes.clutter[0]])


def test_a_size_reweights_the_modes_by_their_likelihoods():
    (prepared, sizes), beliefs = boxed((46, 92)), leaf([(40, 100), (44, 95)], [2.0, 10.0])
    spreads = [np.diag(variance + sizes.variance[0]) for variance in (2, 10)]
    calm, lively = map(multivariate_normal.pdf, [(46, 92)] * 2, [(40, 100), (44, 95)], spreads)
    prepared.detections.marks["size"] = sizes._replace(tail=0.0)
    MARK.update(prepared, beliefs, FIRST, FIRST)
    assert beliefs.mode[0, 0] == pytest.approx(0.7 * calm / (0.7 * calm + 0.3 * lively))


def test_the_density_of_false_sizes_sums_to_one_over_a_decade_of_upright_boxes():
    heights, shapes = np.arange(31.5, 300, 3), np.linspace(1 / 3, 2 / 3, 7)[1::2]
    _, sizes = boxed(*[(shape * height, height) for height in heights for shape in shapes])
    cells = 3 * sizes.size[:, 1] / 9
    assert sizes.clutter @ cells == pytest.approx(1, abs=0.05)


def test_the_bound_that_widens_the_gate_is_near_the_ratio_of_a_size_that_is_known():
    prepared, _ = boxed((40, 100))
    (best,) = MARK.ratios(prepared, ONE_PAIR, leaf([(40, 100)] * 2, [0.0, 0.0]))
    assert 1 < best < MARK.strongest(prepared) < best / 0.95


@pytest.mark.parametrize(("size", "widening"), [((41, 98), 1), ((120, 300), 9)])
def test_a_usual_size_updates_with_the_noise_and_an_outlier_with_nine_times_that(size, widening):
    (prepared, sizes), beliefs = boxed(size), leaf([(40, 100)] * 2, [20.0, 20.0])
    MARK.update(prepared, beliefs, FIRST, FIRST)
    gain = 20 / (20 + widening * sizes.variance[0])
    moved = beliefs.mean[0, 0, 4:] - [40, 100]
    np.testing.assert_allclose(moved, gain * np.subtract(size, [40, 100]), rtol=0.05)
    np.testing.assert_allclose(20 - beliefs.cov[0, 0].diagonal()[4:], 20 * gain, rtol=0.05)


def test_a_new_target_has_its_boxs_size_and_a_speed_in_proportion_to_the_longer_side():
    (prepared, sizes), beliefs = boxed((40, 100)), blank_beliefs(1, 4, 6)
    MARK.start(prepared, beliefs, FIRST, FIRST)
    variances = beliefs.cov[0].diagonal(0, 1, 2)
    np.testing.assert_allclose(beliefs.mean[0, :, 4:], [[40, 100]] * 4)
    np.testing.assert_allclose(variances[:, 4:], [sizes.variance[0]] * 4)
    np.testing.assert_allclose(variances[:, 2:4], 100**2 * MOTION.box_rates[:, SPEED:])

"""A camera's shake, against the shifts that were simulated and the mode of their posterior."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_t, norm
from support import make_config, scan

from trackd import Scan
from trackd.cameras.boxes import Boxes
from trackd.cameras.shake import CameraShake
from trackd.intake.sensors import Sensors
from trackd.measurement.evidence import ConfirmedTracks

WIDTH, SENSORS = 1000.0, Sensors(make_config())  # whose noise is 1
FIRST_SIGMA = 0.002 * WIDTH


def estimate(shake, residuals, variance=3.0):
    """Tracks far apart, each with this variance, and with a box of its size at this residual."""
    count, mean = len(residuals), np.zeros((len(residuals), 6))
    mean[:, 0], mean[:, 4:] = 300 * np.arange(count), [40, 100]
    cov = np.tile(variance * np.eye(6), (count, 1, 1))
    seen = SENSORS.prepare(Scan.from_message(scan(0, mean[:, :2] + residuals))).observation
    boxes = Boxes(None, mean[:, 4:].copy(), np.ones((count, 2)), None)
    return shake.estimate(ConfirmedTracks(0.0, np.arange(count), mean, cov, None), seen, boxes)


@pytest.mark.parametrize("shift", [(1, -2), (-6, 3), (40, 25)])
def test_the_shift_is_near_the_mode_of_its_posterior_and_a_stray_track_does_not_pull_it(shift):
    residuals = np.random.default_rng(0).normal(shift, 1, (5, 2))
    found = estimate(CameraShake(WIDTH), np.vstack([residuals, [-30, 50]]))

    def cost(s):
        prior = multivariate_t.logpdf(s, shape=FIRST_SIGMA**2 * np.eye(2), df=4)
        return -prior - norm.logpdf(residuals, s, 2).sum()

    np.testing.assert_allclose(found.shift, minimize(cost, shift).x, atol=0.2)


@pytest.mark.parametrize("tracks", [1, 8])
def test_the_precisions_of_the_tracks_and_of_the_prior_add_up(tracks):
    found = estimate(CameraShake(WIDTH), np.zeros((tracks, 2)))
    np.testing.assert_allclose(1 / found.variance, tracks / 4 + 1 / FIRST_SIGMA**2, rtol=0.025)


@pytest.mark.parametrize(("sigma", "kept"), [(6.0, 0.0), (4.0, 0.9), (1.0, 0.0)])
def test_the_part_of_a_shift_that_the_last_does_not_predict_is_learned(sigma, kept):
    rng, shake, shift, found = np.random.default_rng(0), CameraShake(WIDTH), np.zeros(2), []
    for _ in range(500):
        shift = rng.normal(kept * shift, sigma)
        estimate(shake, rng.normal(shift, 1, (6, 2)), variance=0.0)
        found.append(shake.sigma)
    assert np.mean(found[120:]) == pytest.approx(sigma, rel=0.12)


def test_tracks_too_vague_to_show_a_shift_leave_the_learned_shake_as_it_was():
    rng, shake = np.random.default_rng(0), CameraShake(WIDTH)
    for _ in range(30):
        estimate(shake, rng.normal(0, 10, (6, 2)), variance=1e6)
    assert shake.sigma == pytest.approx(FIRST_SIGMA, rel=1e-3)

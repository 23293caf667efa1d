"""Fitted noises against the maximum of the tracks' joint Gaussian density, with no filter."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from trackd.fitting.likelihood import Sighting, fit_noises, widened

SPEED, SHAPES = 3.0, np.array([np.diag([1.0, 0]), np.diag([0, 1.0])])


def covariance(times, sigma, q):
    """Of one axis of the detections after the first, against that one, which is at time 0."""
    early, late = np.minimum.outer(times[1:], times[1:]), np.maximum.outer(times[1:], times[1:])
    motion = SPEED**2 * early * late + q * early**2 * (3 * late - early) / 6
    return motion + sigma**2 * (1 + np.eye(len(early)))


def simulated(times, sigmas, q, count):
    """(tracks, times, axes)"""
    rng, zero = np.random.default_rng(0), np.zeros(len(times) - 1)
    axes = [rng.multivariate_normal(zero, covariance(times, x, q), count) for x in sigmas]
    return np.pad(np.stack(axes, axis=2), [(0, 0), (1, 0), (0, 0)])


def sightings(times, places):
    return [[Sighting(t, z, SHAPES) for t, z in zip(times, x, strict=False)] for x in places]


def test_the_fit_is_the_maximum_of_the_joint_density():
    times = np.cumsum([0, *np.random.default_rng(1).uniform(0.3, 4, 14)])
    places = simulated(times, [2, 0.7], 0.4, 12)
    places = [x[: len(times) - n % 3] for n, x in enumerate(places)]

    def cost(logs):
        *sigmas, q = np.exp(logs)
        return -sum(
            multivariate_normal.logpdf(x[1:, i], cov=covariance(times[: len(x)], sigmas[i], q))
            for x in places
            for i in range(2)
        )

    sigmas, q = fit_noises(sightings(times, places), np.array([1.2, 1.2]), 0.8, SPEED)
    best = np.exp(minimize(cost, np.log([2, 0.7, 0.4]), tol=1e-3).x)
    np.testing.assert_allclose([*sigmas, q], best, rtol=0.01)


def test_a_few_wild_detections_hardly_widen_the_fit():
    times = np.arange(40.0)
    places = simulated(times, [1, 1], 0.1, 30)
    places[::10, -1] += 200
    sigmas, q = fit_noises(sightings(times, places), np.array([1.5, 1.5]), 0.3, SPEED)
    assert [*sigmas, q] == pytest.approx([1, 1, 0.1], rel=0.3)


@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_errors_that_persist_are_widened_to_about_their_true_size(correlation):
    times, errors = np.arange(60.0), np.random.default_rng(1).normal(0, 2, (60, 12, 2))
    for n in range(1, 60):
        errors[n] = correlation * errors[n - 1] + np.sqrt(1 - correlation**2) * errors[n]
    tracks = sightings(times, simulated(times, [0, 0], 0.01, 12) + errors.swapaxes(0, 1))
    fitted = fit_noises(tracks, np.array([1.5, 1.5]), 0.05, SPEED)
    sigmas, q = widened(tracks, *fitted, SPEED)
    if correlation:
        assert fitted[0].max() < 1.5
        assert 2 < sigmas.min() <= sigmas.max() < 2.8
        assert q < 0.01 < fitted[1]
    else:
        assert [*sigmas, q] == [*fitted[0], fitted[1]] == pytest.approx([2, 2, 0.01], rel=0.25)

"""Zones against sums over a fine grid."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from support import POSITION, make_config, scan, track

from trackd.detection.shadows import mean_shade, missed_in_shade, shade_of
from trackd.measurement.zones import Shadow, inside, shade_at
from trackd.numerics.belief import Beliefs
from trackd.numerics.polygons import partial_moments

STEP = 0.02
GRID = np.mgrid[-9:9:STEP, -9:9:STEP].reshape(2, -1).T + STEP / 2
DENTED = np.array([[-1.0, -2], [3, -1], [1, 0.5], [2, 3], [-2, 1]])


def random_gaussian(seed, size):
    rng = np.random.default_rng(seed)
    root = rng.normal(0, 0.5, (size, size))
    return rng.normal(0, 1, size), root @ root.T + 0.1 * np.eye(size)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("way", [1, -1])
def test_the_moments_inside_a_polygon_are_those_of_a_grid(seed, way):
    mean, cov = random_gaussian(seed, 2)
    weight = multivariate_normal.pdf(GRID, mean, cov) * inside(DENTED, GRID) * STEP**2
    gap = GRID - mean
    mass, first, second = partial_moments(DENTED[::way].copy(), mean[None], cov[None])
    np.testing.assert_allclose(mass[0], weight.sum(), atol=2e-3)
    np.testing.assert_allclose(first[0], weight @ gap, atol=2e-3)
    np.testing.assert_allclose(second[0], gap.T * weight @ gap - weight.sum() * cov, atol=2e-3)


def test_a_known_place_has_the_product_of_the_zones_that_hold_it():
    shadows = (Shadow(DENTED, 0.4, False), Shadow(DENTED + 0.7, 0.5, False))
    places = np.random.default_rng(0).uniform(-3, 4, (200, 2))
    sharp = Beliefs(np.ones((200, 1)), places[:, None], np.tile(1e-12 * np.eye(2), (200, 1, 1, 1)))
    np.testing.assert_allclose(mean_shade(shadows, sharp), shade_at(shadows, places), atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_miss_gives_the_moments_of_the_weighted_gaussian(seed):
    (mean, cov), shadows = random_gaussian(seed, 4), (Shadow(DENTED, 0.2, False),)
    prior = Beliefs(np.ones((1, 1)), mean[None, None], cov[None, None])
    shade = shade_of(shadows, prior)
    found = missed_in_shade(prior, shade, 0.8 * shade.mean[:, 0])

    states = np.random.default_rng(0).multivariate_normal(mean, cov, 400_000)
    weight = 1 - 0.8 * shade_at(shadows, states)
    np.testing.assert_allclose(found.mean[0, 0], np.average(states, 0, weight), atol=0.01)
    np.testing.assert_allclose(found.cov[0, 0], np.cov(states.T, aweights=weight), atol=0.015)


@pytest.mark.parametrize("ignore", [False, True])
def test_a_target_on_a_zones_edge_is_missed_and_detected_by_the_integral(ignore):
    """The zone is x < 100. The target is at 99 with a sigma of 2, and the detection at 102."""
    known = {"x": {"position": [99, 50], "position_sigma": 2, "existence": 0.5}}
    west = {"polygon": [[0, 0], [100, 0], [100, 200], [0, 200]], "detection": 0.3, "ignore": ignore}
    targets = {"known": known, "birth_rate": 0, "initial_count": 0}
    config = make_config({"a": POSITION | {"false_alarms": 400}}, targets, zones={"z": west})
    (frame,) = track(config, [scan(0, [[102, 50]])])

    factor = 0 if ignore else 0.3
    missed = 1 - 0.9 * (1 - (1 - factor) * norm.cdf(100, 99, 2))
    after = 1 if ignore else 1 - (1 - factor) * norm.cdf(100, 99 + 0.8 * 3, np.sqrt(0.8))
    odds = missed + 0.9 * after * multivariate_normal.pdf([3, 0], [0, 0], 5) / (400 / 200**2)
    assert frame.tracks.existence == pytest.approx([odds / (1 + odds)], rel=1e-4)

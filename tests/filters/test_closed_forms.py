"""One term of the model at a time, each against its closed form."""

import numpy as np
import pytest
from oracle import assert_law
from scipy.stats import binom, multivariate_normal, norm, poisson
from support import POSITION, gaussian, make_config, scan, track

from trackd import Scan
from trackd.detection.chances import Exposed
from trackd.detection.detectability import Detectability
from trackd.filters.forensic import Pool
from trackd.forest.arrays import Mixture, single_leaf_trees
from trackd.forest.estimates import forest_estimates
from trackd.forest.mixtures import reduce
from trackd.intake.sensors import Sensors
from trackd.measurement.coverage import cell_coverage
from trackd.measurement.gating import gate
from trackd.motion.imm import build_motion
from trackd.numerics.belief import Beliefs
from trackd.weighting.totals import count_ratios

NO_BIRTHS = {"birth_rate": 0, "initial_count": 0}
STILL = {"position_sigma": 1, "velocity_sigma": 1e-6}


def beliefs(*positions):
    mean = np.pad(np.array(positions, float), ((0, 0), (0, 2)))[:, None]
    return Beliefs(np.ones((len(mean), 1)), mean, np.tile(np.eye(4), (len(mean), 1, 1, 1)))


def test_a_target_that_crosses_the_edge_ends_with_the_exit_probability():
    known = {"x": {"position": [190, 50], "velocity": [20, 0], **STILL}}
    sensor = POSITION | {"max_range": 900, "detection_probability": 1e-9}
    targets = NO_BIRTHS | {"known": known, "lifetime": 1e12, "exit_probability": 0.3}
    frames = track(make_config({"a": sensor}, targets), [scan(0, []), scan(1, [])])
    assert frames[1].tracks.existence == pytest.approx([0.7])


def test_smoothed_existence_is_that_of_the_hidden_markov_chain():
    known, s = {"x": {"position": [50, 50], "existence": 0.9, **STILL}}, np.exp(-1 / 3)
    sensor = POSITION | {"detection_probability": 0.4}
    targets = NO_BIRTHS | {"known": known, "lifetime": 3}
    config = make_config({"a": sensor}, targets, report_threshold=0.01, outputs=["counts"])
    frames = track(config, [scan(t, []) for t in range(3)], smoothed=True)
    there = 0.9 * 0.6 * (1 - s + s * 0.6 * (1 - s + s * 0.6))
    assert frames[-1].smoothed[0].existence == pytest.approx([there / (there + 0.1)])
    assert frames[-1].tracks.notes["counts"][0]["posterior"][1] == pytest.approx(
        there / (there + 0.1)
    )


@pytest.mark.parametrize("name", ["cphd", "interval"])
def test_births_add_a_poisson_count_to_the_prior(name):
    targets = {"initial_count": 0, "birth_rate": 0.7, "lifetime": 1e12}
    config = make_config(targets=targets, filter=name, outputs=["counts"], period=2)
    frames = track(config, [scan(0, []), scan(2, [])])
    assert_law(frames[1].tracks.notes["counts"][-1]["prior"], poisson.pmf(range(9), 1.4), 1e-6)


def test_a_target_that_a_cphd_detected_early_in_a_frame_may_end_within_it():
    sensors = {"a": POSITION | {"false_alarms": 0}, "b": POSITION | {"detection_probability": 0.2}}
    targets = {"initial_count": 1, "initial_law": {"variance": 0}, "birth_rate": 0, "lifetime": 1}
    config = make_config(sensors, targets, filter="cphd", outputs=["counts"])
    (frame,) = track(config, [scan(0, [[50, 50]]), scan(0.5, [], "b")])
    r = np.exp(-0.5) * 0.8 / (1 - np.exp(-0.5) * 0.2)
    assert_law(frame.tracks.notes["counts"][-1]["posterior"], binom.pmf(range(2), 1, r), 1e-4)


def test_jifi_starts_a_target_with_the_odds_of_its_points_against_clutter():
    points = np.array([[100.0, 100], [102, 101], [99, 103]])
    targets = {"initial_count": 2, "extent": 2, "highlights": 5}
    grid = np.mgrid[90:110:0.1, 90:112:0.1].reshape(2, -1).T
    fit = np.prod([multivariate_normal.pdf(grid, z, 5) for z in points], axis=0).sum() * 0.01
    odds = 2 / 200**2 * np.exp(-4.5) * 4.5**3 * fit / (150 / 200**2) ** 3
    config = make_config(
        {"a": POSITION | {"false_alarms": 150}}, targets, filter="jifi", report_threshold=1e-3
    )
    (frame,) = track(config, [scan(0, points)])
    assert frame.tracks.existence == pytest.approx([odds / (1 + odds)], rel=1e-3)


def test_a_bearing_that_may_be_false_moves_a_target_as_pda_does():
    camera = {"kind": "bearing", "noise": [0.01], "false_alarms": 30, "position": [0, 100]}
    known = {"x": {"position": [100, 100], **STILL}}
    config = make_config({"a": POSITION, "b": camera}, NO_BIRTHS | {"known": known})
    (frame,) = track(config, [scan(0, [[0.03]], "b")])
    odds = 0.9 * norm.pdf(0.03, 0, np.sqrt(2e-4)) / (30 / np.pi) / 0.1
    assert frame.tracks.position[0, 1] == pytest.approx(100 + 1.5 * odds / (1 + odds), abs=0.01)


def test_a_scans_covariance_is_in_the_sensors_units():
    radar = {"kind": "range-bearing", "noise": [1, 1], "angle_unit": "degrees", "compass": True}
    given = Scan.from_message(scan(0, [[50, 20]], cov=[[[4, 1], [1, 9]]]))
    noise, degree = Sensors(make_config({"a": radar})).prepare(given).observation.noise, np.pi / 180
    np.testing.assert_allclose(noise[0], [[4, -degree], [-degree, 9 * degree**2]])


def test_heavy_tails_are_a_mixture_of_two_gaussians():
    prepared = Sensors(make_config()).prepare(Scan.from_message(scan(0, [[55, 52]])))
    observation = prepared.observation._replace(tail=0.1)
    odds = gate(beliefs([50, 50]), np.full(1, 0.9), np.full(1, 1e-9), observation, 5).odds
    narrow, wide = (gaussian([55, 52], np.full(2, 50), k * np.eye(2)) for k in (2, 18))
    assert odds == pytest.approx([0.9 * (0.9 * narrow + 0.1 * wide) / (2 / 200**2)])


def test_the_chance_of_being_within_reach_is_the_normal_law():
    footprint = np.array([0, 0, 0, 0, 100, np.pi])
    found = cell_coverage(np.array([[0.0, 97]]), np.diag([1.0, 4]), footprint)
    assert found == pytest.approx([norm.cdf(1.5)])


def test_a_pooled_sensor_falls_off_as_the_eighth_power():
    pool = Pool(make_config({"a": POSITION | {"pooled_range": 20}}), "a")
    found = pool.detection(pool.sites[:1] + np.array([[20.0, 0], [40, 0]]))[:, 0]
    np.testing.assert_allclose(found, [0.9 / 2, 0.9 / 257])


def test_trees_past_those_taken_jointly_get_the_ratio_at_their_expected_count():
    """F(k) = 3^k has the ratio 3 whatever the others do."""
    log_odds = np.random.default_rng(0).normal(0, 3, 300)
    ratios, _ = count_ratios(log_odds, 1 / (1 + np.exp(-log_odds)), lambda k: k * np.log(3))
    np.testing.assert_allclose(ratios, np.log(3))


def test_components_merge_within_two_sigmas_and_no_further():
    mixture = Mixture(np.array([3.0, 1, 1]), np.arange(3), beliefs([0, 0], [1.9, 0], [0, 2.1]))
    merged = reduce(mixture, 2, 1e-6, 10)
    assert merged.weight.tolist() == [4, 1]
    assert merged.beliefs.cov[0, 0, 0, 0] == pytest.approx(1 + 0.75 * 0.25 * 1.9**2)


def test_two_trees_that_share_one_target_are_reported_as_one():
    shared = Mixture(np.array([0.45, 0.44]), np.arange(2), beliefs([50, 50], [50, 50]))
    forest = single_leaf_trees(shared, 1)._replace(detection=np.array([7, 7]))
    assert forest_estimates(forest, 2, 0.5).existence == pytest.approx([0.89])


def test_hiding_leaves_the_average_detection_probability_as_it_is():
    config, one = make_config(learning=True), np.ones((1, 1))
    made = Sensors(config).prepare(Scan.from_message(scan(0, [])))
    made = made._replace(belief=made.belief._replace(hiding=np.array([0.1, 0, 0.3, 0, 0, 0.2])))
    model = Detectability(config, build_motion(config), histories=True)
    target = Exposed(np.arange(1), beliefs([50, 50]), one[0], one, one)
    assert model.of_leaves(target, made, (np.arange(2), one[0])).seen == pytest.approx([0.9 / 1.6])
    assert model.without_history(target, made).seen == pytest.approx([0.9 / 1.6])

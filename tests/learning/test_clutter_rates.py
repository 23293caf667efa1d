"""False alarms and extra returns, against what was simulated and against the gamma posterior."""

import numpy as np
import pytest
from scipy.stats import gamma, poisson
from support import make_config, scan

from trackd import Scan
from trackd.config.learning import Learning
from trackd.intake.sensors import Sensors
from trackd.learning.clutter import Clutter
from trackd.learning.extra_returns import TERMS, ExtraReturns
from trackd.measurement.evidence import PredictedDetections

SENSORS, AREA = Sensors(make_config()), 200**2
ONLY_THE_RATE = Learning(clutter_map=False, extra_returns=False)


def prepared(z):
    return SENSORS.prepare(Scan.from_message(scan(0, z)))


def tracks_at(places):
    count, expected = len(places), np.zeros((len(places), 3))
    expected[:, :2] = np.reshape(places, (count, 2))
    unused = np.zeros((count, 3, 3))
    return PredictedDetections(np.arange(count), expected, unused, unused, np.ones(count, bool))


NO_TRACKS = tracks_at([])


def evenly(rng, count):
    return rng.uniform(0, 200, (count, 2))


@pytest.mark.parametrize("configured", [0.5, 60.0])
def test_the_rate_becomes_the_mean_number_of_unexplained_detections(configured):
    rng, clutter = np.random.default_rng(0), Clutter(configured, 0, ONLY_THE_RATE)
    for count in [14, 18] * 100:
        clutter.learn(prepared(evenly(rng, count)), NO_TRACKS, np.full(count, 0.5))
    assert clutter.rate == pytest.approx(8, rel=0.06)


def test_a_rate_within_three_standard_errors_of_the_configured_one_changes_nothing():
    def rate_after(count):
        clutter, z = Clutter(100.0, 0, ONLY_THE_RATE), evenly(np.random.default_rng(0), count)
        for _ in range(4):
            clutter.learn(prepared(z), NO_TRACKS, np.ones(count))
        return clutter.rate

    # The mean of four Poisson counts of 100 has a standard error of 5.
    assert rate_after(83) < rate_after(86) == 100 == rate_after(114) < rate_after(119)


@pytest.mark.parametrize(("count", "tracks"), [(1, 0), (4, 0), (30, 0), (30, 10)])
def test_a_crowded_scan_has_the_posterior_mean_of_a_rate_that_varies(count, tracks):
    rng, clutter = np.random.default_rng(0), Clutter(4.0, 0, ONLY_THE_RATE)
    found = clutter.intensity(prepared(evenly(rng, count)), tracks_at(evenly(rng, tracks)))
    rates = np.arange(0.01, 100, 0.02)
    posterior = gamma.pdf(rates, 3, scale=4 / 3) * poisson.pmf(count - round(0.9 * tracks), rates)
    expected = max(np.average(rates, weights=posterior), 4) + 0.02 * 4
    np.testing.assert_allclose(found * AREA, expected, rtol=1e-3)


def learned_from(spread, *sources):
    """After 80 scans with so many false alarms spread evenly, and one from each source."""
    rng, count = np.random.default_rng(0), spread + len(sources)
    clutter = Clutter(float(count), 0, Learning(extra_returns=False))
    for _ in range(80):
        z = np.vstack([evenly(rng, spread), rng.normal(sources, 1)])
        clutter.learn(prepared(z), NO_TRACKS, np.ones(count))
    assert clutter.in_use
    return clutter


def mean_intensity(clutter, places):
    """In small scans, as a crowded one scales it up."""
    return np.mean([clutter.intensity(prepared(z), NO_TRACKS) for z in places.reshape(-1, 4, 2)])


def test_the_intensity_about_a_false_source_sums_to_its_rate():
    clutter = learned_from(0, *[(60, 140)] * 4, (150, 30))
    square = np.mgrid[-4.5:5, -4.5:5].reshape(2, -1).T
    found = [10**2 * mean_intensity(clutter, square + x) for x in ((60, 140), (150, 30))]
    assert found == pytest.approx([4, 1], rel=0.15)


def test_the_uniform_part_becomes_the_number_of_false_alarms_that_are_spread_evenly():
    clutter = learned_from(3, *[(60, 140)] * 6)
    # Ten remembered scans of 3, and a first guess that is worth five of 85 % of all 9.
    assert clutter.weights[0] == pytest.approx((10 * 3 + 5 * 0.85 * 9) / 15, rel=0.1)


def test_looks_without_a_false_alarm_count_against_the_uniform_part_as_any_others():
    rng, clutter = np.random.default_rng(0), Clutter(1.0, 0, Learning(clutter_map=False))
    counts = [2, 0, 0, 0, 3, 1, 0, 0, 0, 0, 0, 4]
    for count in counts:
        clutter.learn(prepared(evenly(rng, count)), NO_TRACKS, np.ones(count))
    fading = 0.9 ** np.arange(len(counts))[::-1]
    posterior = gamma(5 * 0.85 + fading @ counts, scale=1 / (5 + fading.sum()))
    assert clutter.weights[0] == pytest.approx(posterior.mean())


def test_clutter_that_is_spread_evenly_is_left_uniform():
    rng, clutter = np.random.default_rng(0), Clutter(5.0, 0, Learning())
    for _ in range(60):
        clutter.learn(prepared(evenly(rng, 5)), NO_TRACKS, np.ones(5))
        assert not clutter.in_use


@pytest.mark.parametrize("extras", [1, 3])
def test_the_number_of_extra_returns_per_target_is_learned(extras):
    rng, clutter = np.random.default_rng(0), Clutter(2.0, 0, Learning(clutter_map=False))
    places = np.array([[40.0, 40], [100, 160], [170, 60]])
    for _ in range(50):
        beside = rng.normal(np.repeat(places, extras, axis=0), 2)
        made = prepared(np.vstack([places, beside, evenly(rng, 2)]))
        clutter.learn(made, tracks_at(places), (made.detections.rows >= 3).astype(float))
    # Ten remembered scans of three tracks, and a first guess of 0.06 that is worth five.
    assert clutter.extra_returns == pytest.approx((30 * extras + 5 * 0.06) / 35, rel=0.05)


def own_rate(found):
    """After so many extra returns in three looks, against an average of 0.5 that is worth 1.5."""
    rates = np.arange(0.0005, 15, 0.001)
    prior = gamma.pdf(rates, 1.5 * 0.5, scale=1 / 1.5)
    return np.average(rates, weights=prior * poisson.pmf(found, 3 * rates)) / 0.5


@pytest.mark.parametrize(("configured", "found"), [(False, 0), (False, 4), (True, 0), (True, 4)])
def test_each_tracks_own_rate_of_extra_returns_is_its_gamma_posterior_mean(configured, found):
    """In three looks the first track has had some, and the second none. The average is 0.5."""
    extras, tracks = ExtraReturns(configured), tracks_at([[50, 50], [150, 50]])
    beside = prepared([[51 + n / 10, 50] for n in range(found)]).observation
    extras.learn(beside, tracks, np.tile(np.eye(TERMS)[0], (found, 1)), 3.0)
    seen, weights = prepared([[50, 50], [52, 50], [150, 50], [152, 50]]), 0.5 * np.eye(TERMS)[0]
    terms, integral, count = extras.terms(seen.observation, np.ones(2), tracks, weights)

    own = np.maximum([own_rate(found), own_rate(0)], configured)
    assert (integral[0], count[0]) == pytest.approx((own.sum(), 2), rel=0.01)
    assert terms[1, :3] / terms[3, :3] == pytest.approx([own[0] / own[1]] * 3, rel=0.01)
    assert not terms[[0, 2]].any()


def test_echoes_count_for_the_track_in_front_of_them_and_not_for_the_nearest():
    radar = {"kind": "range-bearing", "noise": [1, 0.01], "max_range": 100}
    sensors, band = Sensors(make_config({"a": radar})), np.eye(TERMS)[3]

    def plots(z):
        return sensors.prepare(Scan.from_message(scan(0, z))).observation

    extras, tracks = ExtraReturns(False), tracks_at([[20, 0.5], [80, 0.6]])
    extras.learn(plots([[79 + n, 0.5] for n in range(4)]), tracks, np.tile(band, (4, 1)), 3.0)
    behind = plots([[90, 0.5], [91, 0.6]])
    terms, integral, _ = extras.terms(behind, np.array([1, 0.01]), tracks, 0.5 * band)

    own, peak = np.array([own_rate(4), own_rate(0)]), 15 / 16 / 0.03
    assert integral[3] == pytest.approx(own.sum(), rel=0.01)
    assert terms[:, 3] == pytest.approx(peak * own / [100 - 20, 100 - 80], rel=0.01)

import itertools

import numpy as np
import pytest
from support import POSITION, constant_velocity, gaussian, make_config, scan, track

AREA = 200 * 200


def first_moment(intensity):
    return intensity.weight @ intensity.position


def test_one_sensor_gives_the_closed_form_phd_update():
    first = np.array([[50.0, 50], [120, 80], [56, 52]])
    second = np.array([[52.0, 51], [54, 50], [121, 79], [20, 170]])
    config = make_config(targets={"initial_count": 3})
    frames = track(config, [scan(0, first), scan(1, second)], intensity=True)

    pd, clutter, survival = 0.9, 2 / AREA, np.exp(-1 / 100)
    weight = pd * 3 / (2 + pd * 3)
    assert frames[0].intensity.expected_count == pytest.approx(3 * weight + 3 * (1 - pd))

    move, noise = constant_velocity(1, 0.05)
    p = (move @ np.diag([1, 1, 4, 4]) @ move.T + noise)[:2, :2]
    gain, weight = p @ np.linalg.inv(p + np.eye(2)), weight * survival
    unseen = 3 * (1 - pd) * survival + 0.02 * 100 * (1 - survival)
    count, moment = 3 * weight * (1 - pd), weight * (1 - pd) * first.sum(axis=0)
    for z in second:
        terms = [pd * weight * gaussian(z, x, p + np.eye(2)) for x in first] + [pd * unseen / AREA]
        shares = np.array(terms) / (clutter + sum(terms))
        count += shares.sum()
        moment += shares @ np.vstack([first + (z - first) @ gain.T, z])
    assert frames[1].intensity.expected_count == pytest.approx(count + unseen * (1 - pd), rel=1e-7)
    np.testing.assert_allclose(first_moment(frames[1].intensity), moment, rtol=1e-3)


@pytest.mark.parametrize("weighting", ["saddle", "exact"])
@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_simultaneous_sensors_does_not_matter(weighting, seed):
    rng = np.random.default_rng(seed)
    models = [
        POSITION | {"detection_probability": pd, "noise": [sigma, sigma], "false_alarms": alarms}
        for pd, sigma, alarms in [(0.9, 1, 2), (0.5, 2, 8), (0.7, 0.5, 1)]
    ]
    targets = np.array([[60.0, 60], [63, 61], [140, 90]])
    rows = [
        [rng.normal(targets + t, m["noise"])[rng.random(3) < 0.8] for m in models] for t in range(2)
    ]
    results = []
    for names in itertools.permutations("abc"):
        config = make_config(dict(zip(names, models, strict=True)), weighting=weighting)
        scans = [scan(t, z, n) for t in range(2) for n, z in zip(names, rows[t], strict=True)]
        results.append(track(config, scans, intensity=True)[-1].intensity)
    for other in results[1:]:
        assert other.expected_count == pytest.approx(results[0].expected_count, rel=1e-5)
        np.testing.assert_allclose(first_moment(other), first_moment(results[0]), rtol=1e-4)


def test_three_sensors_give_the_sum_over_partitions():
    """Each block of a partition is one target or, if it is single, perhaps a false alarm."""
    z = np.array([[100.0, 100], [101, 99.5], [99.5, 101]])
    config = make_config(dict.fromkeys("abc", POSITION))
    (frame,) = track(
        config, [scan(0, [y], n) for n, y in zip("abc", z, strict=True)], intensity=True
    )

    def target(block):
        points, k = z[list(block)], len(block)
        overlap = np.exp(-((points - points.mean(0)) ** 2).sum() / 2) / (k * (2 * np.pi) ** (k - 1))
        return 2 / AREA * 0.9**k * 0.1 ** (3 - k) * overlap

    total = count = 0
    for blocks in [[0, 1, 2]], [[0, 1], [2]], [[0, 2], [1]], [[1, 2], [0]], [[0], [1], [2]]:
        weights = [target(b) + (2 / AREA if len(b) == 1 else 0) for b in blocks]
        total += np.prod(weights)
        count += np.prod(weights) * sum(target(b) / w for b, w in zip(blocks, weights, strict=True))
    assert frame.intensity.expected_count == pytest.approx(count / total + 2 * 0.1**3, rel=1e-8)

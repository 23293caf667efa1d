import numpy as np
import pytest
from scipy.linalg import expm
from support import POSITION, gaussian, make_config, scan, track

from trackd import ConfigError
from trackd.intake.sensors import Sensors
from trackd.measurement.update import update
from trackd.messages import Scan
from trackd.motion.imm import build_motion
from trackd.motion.prediction import predict
from trackd.numerics.belief import Beliefs, blank_beliefs

ONE = np.ones(1)


def belief(mean, cov, mode=(1.0,)):
    return Beliefs(np.array([mode]), np.array([mean], float), np.array([cov], float))


def van_loan(drift, diffusion, dt):
    """F and Q of dx = drift x dt + noise, from one matrix exponential."""
    n = len(drift)
    block = expm(np.block([[-drift, diffusion], [np.zeros((n, n)), drift.T]]) * dt)
    return block[n:, n:].T, block[n:, n:].T @ block[:n, n:]


def test_constant_acceleration_is_the_exact_discretisation():
    motion = build_motion(make_config(targets={"motion": "ca", "acceleration": 2.0}))
    diffusion = np.diag(np.repeat([0, 0.05, motion.drift[0]], 2))
    move, noise = van_loan(np.eye(6, k=2), diffusion, 0.7)
    x, p = np.arange(6.0), np.diag(np.arange(1.0, 7))
    found = predict(belief([x], [p]), ONE, motion, 0.7)
    np.testing.assert_allclose(found.mean[0, 0], move @ x)
    np.testing.assert_allclose(found.cov[0, 0], move @ p @ move.T + noise, atol=1e-12)


@pytest.mark.parametrize("rate", [0.0, 1e-6, 0.3, -1.1])
def test_a_turn_follows_the_circle_and_its_jacobian(rate):
    def moved(x):
        drift = np.eye(4, k=2)
        drift[2, 3], drift[3, 2] = -x[4], x[4]
        return np.append(expm(drift * 1.5) @ x[:4], x[4])

    motion = build_motion(make_config(targets={"motion": "turn"}))
    x, p = np.array([1, 2, 8, -3, rate]), np.diag([1, 2, 3, 4, 0.01])
    found, noise = (predict(belief([x], [c]), ONE, motion, 1.5) for c in (p, 0 * p))
    jacobian = np.array([(moved(x + h) - moved(x - h)) / 2e-5 for h in 1e-5 * np.eye(5)]).T
    np.testing.assert_allclose(found.mean[0, 0], moved(x), atol=1e-9)
    np.testing.assert_allclose((found.cov - noise.cov)[0, 0], jacobian @ p @ jacobian.T, atol=1e-5)


def test_one_imm_cycle_is_the_textbook_one():
    modes = {
        "calm": {"motion": "cv", "process_noise": 0.01, "switch_rates": {"wild": 0.1}},
        "wild": {"motion": "cv", "process_noise": 5, "duration": 2},
    }
    config = make_config(targets={"motion": "imm", "modes": modes})
    means, covs = np.array([[10, 20, 1, 0], [12, 19, 0, 2.0]]), [np.eye(4), 3 * np.eye(4)]
    prior, z = np.array([0.7, 0.3]), np.array([13.0, 22.0])
    stay = np.exp([-0.1, -0.5])
    joint = prior[:, None] * np.array([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])
    expected_means, evidence = [], []
    for mix, q in zip(joint.T, (0.01, 5), strict=True):
        share = mix / mix.sum()
        x = share @ means
        p = sum(
            s * (c + np.outer(m - x, m - x)) for s, m, c in zip(share, means, covs, strict=True)
        )
        move, noise = van_loan(np.eye(4, k=2), np.diag([0, 0, q, q]), 1)
        x, p = move @ x, move @ p @ move.T + noise
        s = p[:2, :2] + np.eye(2)
        expected_means.append(x + p[:, :2] @ np.linalg.solve(s, z - x[:2]))
        evidence.append(mix.sum() * gaussian(z, x[:2], s))

    predicted = predict(belief(means, covs, prior), ONE, build_motion(config), 1.0)
    prepared, found = Sensors(config).prepare(Scan("a", 0, z[None])), blank_beliefs(1, 2, 4)
    update(predicted, np.zeros(1, int), np.zeros(1, int), prepared.observation, found)
    np.testing.assert_allclose(found.mean[0], expected_means)
    np.testing.assert_allclose(found.mode[0], evidence / np.sum(evidence))


def test_the_imm_names_the_mode_that_a_target_is_in():
    heading = np.cumsum(np.repeat([0, 0.2], [25, 15]))
    path = np.cumsum(10 * np.c_[np.cos(heading), np.sin(heading)], axis=0) + 300
    targets = {"motion": "imm", "process_noise": 3, "speed": 10}
    config = make_config({"a": POSITION}, targets, region=[[0, 1000]] * 2)
    frames = track(config, [scan(t, [x]) for t, x in enumerate(path)], smoothed=True)
    (straight,), (turning,) = (frames[k].tracks.to_message()["tracks"] for k in (24, 39))
    assert straight["id"] == turning["id"]
    assert straight["modes"]["steady"] > 0.6
    assert turning["modes"]["turning"] > 0.6
    assert sum(turning["modes"].values()) == pytest.approx(1)
    np.testing.assert_allclose(frames[-1].smoothed[0].position, [path[34]], atol=0.7)


def test_a_switch_to_an_unknown_mode_is_refused():
    modes = {"a": {"motion": "cv", "switch_rates": {"c": 1}}, "b": {"motion": "ca"}}
    with pytest.raises(ConfigError, match=r"targets.modes.a.switch_rates = 'c'.*valid: b"):
        make_config(targets={"motion": "imm", "modes": modes})


def test_a_ship_at_anchor_shows_no_speed_and_is_followed_when_it_leaves():
    rng = np.random.default_rng(0)
    path = np.array([[50 + 0.05 * max(t - 100, 0) ** 2, 80] for t in range(130)])
    config = make_config({"a": POSITION | {"noise": [3, 3]}}, {"motion": "imm", "process_noise": 1})
    frames = track(config, [scan(t, [rng.normal(x, 3)]) for t, x in enumerate(path)])
    assert np.mean([np.hypot(*f.tracks.velocity[0]) for f in frames[40:100]]) < 0.05
    assert frames[99].tracks.extras["modes"][0]["still"] > 0.95
    assert frames[-1].tracks.id.tolist() == [1]
    np.testing.assert_allclose(frames[-1].tracks.velocity[0], [2.9, 0], atol=1)

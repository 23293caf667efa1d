"""Brownian motion against its closed forms."""

import numpy as np
import pytest
from support import POSITION, ids, make_config, scan, track

from trackd.motion.imm import build_motion
from trackd.motion.prediction import predict
from trackd.numerics.belief import Beliefs


def predicted(dt, **targets):
    motion = build_motion(make_config(targets=targets))
    modes = len(motion.kind)
    mean, cov = np.tile([3.0, 4, 5, 6], (1, modes, 1)), np.tile(np.eye(4), (1, modes, 1, 1))
    return predict(Beliefs(np.full((1, modes), 1 / modes), mean, cov), np.ones(1), motion, dt)


def test_the_variance_grows_by_twice_the_diffusion_per_second_and_the_mean_stays():
    _, mean, cov = predicted(2.5, motion="walk", diffusion=0.3)
    assert mean[0, 0].tolist() == [3, 4, 0, 0]
    np.testing.assert_allclose(cov[0, 0], np.diag([2.5, 2.5, 0, 0]), atol=1e-5)


def test_without_a_diffusion_a_step_is_as_long_as_at_the_speed():
    assert predicted(1, motion="walk", speed=3).cov[0, 0, 0, 0] == pytest.approx(1 + 3**2)


def test_a_mode_may_walk_with_its_own_diffusion():
    modes = {
        "a": {"motion": "walk"},
        "b": {"motion": "walk", "diffusion": 2},
        "c": {"motion": "cv"},
    }
    _, mean, cov = predicted(1, motion="imm", diffusion=0.5, modes=modes)
    assert cov[0, :2, 1, 1] == pytest.approx([2, 5])
    assert mean[0, :, 0] == pytest.approx([3, 3, 8])


@pytest.mark.parametrize("settings", [{}, {"filter": "jipda", "state": "particles"}])
def test_diffusing_targets_keep_their_ids_with_the_steady_state_variance(settings):
    rng = np.random.default_rng(0)
    paths = np.array([[50, 50], [150, 120]]) + rng.normal(0, 2, (40, 2, 2)).cumsum(axis=0)
    sensor = POSITION | {"false_alarms": 0.01, "detection_probability": 0.99}
    config = make_config({"a": sensor}, {"motion": "walk", "diffusion": 2}, **settings)
    frames = track(config, [scan(t, rng.normal(x, 1)) for t, x in enumerate(paths)], smoothed=True)
    assert len(ids(frames)) == 2
    variance = np.mean([x.tracks.covariance[:, 0, 0] for x in frames[10:]])
    assert variance == pytest.approx(np.sqrt(8) - 2, rel=0.1)  # the root of P^2 + 4 P = 4

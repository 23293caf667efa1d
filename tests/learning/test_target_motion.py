"""The learned motion converges to the simulated one, from far on either side."""

import numpy as np
import pytest
from support import POSITION, constant_velocity, make_config, misfits, scan

from trackd import Tracker
from trackd.cameras.models import ImageCamera
from trackd.config import parse_config
from trackd.motion import imm
from trackd.motion.box import RESIZE, SPEED, WALK, WHITE

SENSOR = {"a": POSITION | {"false_alarms": 0.1}}
WIDE = [[-2e4, 2e4]] * 2
CAMERA = {"tracker": {"period": 0.1}, "sensors": {"a": {"kind": "box", "image": [9000, 9000]}}}
STARTS = pytest.mark.parametrize("start", [30, 1 / 30])


def followed(config, scans):
    tracker = Tracker(config)
    return tracker, [frame for x in scans for frame in tracker.push(x)]


def drifting(process_noise, count=10, scans=120):
    rng, (move, noise) = np.random.default_rng(0), constant_velocity(1, process_noise)
    states = np.hstack([rng.uniform(-9e3, 9e3, (count, 2)), rng.normal(0, 2, (count, 2))])
    for t in range(scans):
        states = states @ move.T + rng.multivariate_normal(np.zeros(4), noise, count)
        yield scan(t, rng.normal(states[:, :2], 1))


def boxes(resizing, noise, scans=150):
    """Ten squares of about 200 pixels that drift and change size, as shares of their side."""
    rng = np.random.default_rng(0)
    centre, size = 800.0 * np.arange(1, 11)[:, None] * [1, 1], np.full((10, 2), 200.0)
    for k in range(scans):
        scale = size.max(axis=1, keepdims=True)
        centre, size = centre + 2, size + rng.normal(0, resizing * np.sqrt(0.1) * scale, (10, 2))
        corners = np.hstack([centre - size / 2, centre + size / 2])
        yield scan(k / 10, corners + rng.normal(0, noise * scale, (10, 4)))


@STARTS
def test_the_process_noise_is_learned_and_too_stiff_a_setting_is_blamed(start):
    targets = {"process_noise": 0.2 * start, "initial_count": 10}
    config = make_config(SENSOR, targets, learning=True, region=WIDE)
    tracker, frames = followed(config, drifting(0.2, scans=250))
    assert tracker.learned_targets[""]["process_noise"] == pytest.approx(0.2, rel=0.25)
    assert ("targets.process_noise" in misfits(frames)) == (start < 1)


@STARTS
def test_the_diffusion_is_learned(start):
    rng, targets = np.random.default_rng(0), {"motion": "walk", "diffusion": 3 * start}
    paths = rng.uniform(-9e3, 9e3, (10, 2)) + rng.normal(0, np.sqrt(6), (120, 10, 2)).cumsum(0)
    config = make_config(SENSOR, targets, learning=True, region=WIDE)
    tracker, _ = followed(config, [scan(t, rng.normal(x, 1)) for t, x in enumerate(paths)])
    assert tracker.learned_targets[""]["diffusion"] == pytest.approx(3, rel=0.2)


def test_a_right_config_gives_the_tracks_that_it_gives_unlearned():
    learned, given = (
        followed(make_config(SENSOR, {"process_noise": 0.2}, x, region=WIDE), drifting(0.2))[1]
        for x in ({"motion": True}, {"motion": False})
    )
    np.testing.assert_array_equal(learned[-1].tracks.position, given[-1].tracks.position)


def test_a_sensor_that_is_noisier_than_configured_does_not_pass_for_motion():
    sensor = {"a": SENSOR["a"] | {"noise": [0.5, 0.5]}}
    config = make_config(sensor, {"process_noise": 0.2}, learning=True, region=WIDE)
    tracker, _ = followed(config, drifting(0.2))
    assert tracker.learned_targets[""]["process_noise"] == pytest.approx(0.2, rel=0.3)


@STARTS
def test_how_fast_boxes_change_size_is_learned(start, monkeypatch):
    rates = imm.box_rates(1.0)
    rates[:3, RESIZE : RESIZE + 2] = 0.08**2 * start
    monkeypatch.setattr(imm, "box_rates", lambda second: rates.copy())
    tracker, _ = followed(parse_config(CAMERA), boxes(resizing=0.08, noise=0.01))
    assert tracker.learned_targets[""]["box_resizing"] == pytest.approx(0.08, rel=0.25)


@STARTS
def test_how_fast_and_how_freely_boxes_move_is_learned(start, monkeypatch):
    rng, rates = np.random.default_rng(0), imm.box_rates(1.0)
    rates[:3, WHITE : WHITE + 2], rates[:3, SPEED:] = 0.01 * start, start
    rates[:3, WALK : WALK + 2] = 1e-6
    monkeypatch.setattr(imm, "box_rates", lambda second: rates.copy())
    move, noise = constant_velocity(0.1, 0.01 * 50**2)
    states, scans = np.zeros((0, 4)), []
    for k in range(300):  # each of these squares of 50 pixels lasts for five seconds
        if k % 5 == 0:
            states = np.vstack([states[-9:], [*rng.uniform(900, 8100, 2), *rng.normal(0, 50, 2)]])
        states = states @ move.T + rng.multivariate_normal(np.zeros(4), noise, len(states))
        scans.append(scan(k / 10, rng.normal(np.hstack([states[:, :2], states[:, :2] + 50]), 0.3)))
    learned = followed(parse_config(CAMERA), scans)[0].learned_targets[""]
    assert learned["box_speed"] == pytest.approx(1, rel=0.25)
    assert learned["box_process_noise"] == pytest.approx(0.01, rel=0.5)


@STARTS
def test_a_detectors_noise_is_learned(start):
    config = parse_config(CAMERA)
    noise = ImageCamera.usual_noise(np.ones(4)) / np.sqrt(start)
    tracker, _ = followed(config, boxes(resizing=0.01, noise=noise))
    longer_side = 1 + noise * np.sqrt(2 / np.pi)  # of two noisy ones, on average
    assert tracker.learned["a"]["box_noise"] == pytest.approx(noise / longer_side, rel=0.2)


def test_what_was_learned_survives_a_checkpoint_but_not_a_new_setting():
    configs = [
        make_config(SENSOR, {"process_noise": x}, True, region=WIDE) for x in (0.01, 0.01, 1)
    ]
    first, same, changed = followed(configs[0], drifting(0.2))[0], *map(Tracker, configs[1:])
    for tracker in (same, changed):
        tracker.restore(first.snapshot().to_bytes())
    assert same.learned_targets == first.learned_targets
    assert changed.learned_targets[""]["process_noise"] == 1

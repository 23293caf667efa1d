"""Work is measured in leaves here, never in seconds."""

import numpy as np
import pytest
from support import POSITION, make_config, scan, track

from trackd import Tracker, pipeline

FAR = np.array([[30.0, 30.0], [170.0, 40.0], [40.0, 170.0]])


def pile_up(rng):
    return rng.normal(100, 1.5, (200, 2))


def burst(rng):
    return rng.uniform(0, 200, (5000, 2))


@pytest.mark.parametrize("trouble", [pile_up, burst])
@pytest.mark.parametrize("learning", [False, True])
def test_trouble_raises_the_strain_and_then_passes(trouble, learning):
    rng = np.random.default_rng(0)
    config = make_config({"a": POSITION | {"false_alarms": 50}}, {"birth_rate": 0.5}, learning)
    tracker, levels, leaves = Tracker(config, smoothed=True, intensity=True), [], []
    for t in range(60):
        extra = trouble(rng) if 10 <= t < 25 else rng.uniform(0, 200, (50, 2))
        frames = tracker.push(scan(t, np.vstack([rng.normal(FAR, 1), extra])))
        levels.append(tracker.statistics["strain"])
        leaves.append(tracker.statistics["leaves"])
    assert levels[9] == 0
    assert learning or max(levels) > 0
    assert max(leaves) < 150_000
    assert levels[-1] == 0
    found = frames[-1].tracks.position
    assert len(found) <= 5
    assert np.linalg.norm(found[:, None] - FAR, axis=2).min(axis=0).max() < 4


def test_results_do_not_depend_on_the_second_core(monkeypatch):
    rng = np.random.default_rng(1)
    targets = rng.uniform(0, 200, (30, 2))
    scans = [scan(t, rng.normal(targets, 1)) for t in range(10)]
    runs = []
    for least in (0, 10**9):
        monkeypatch.setattr(pipeline, "_WORTH_A_THREAD", least)
        frames = track(make_config(), scans, intensity=True)
        runs.append([(f.tracks.to_message(), f.intensity.to_message()) for f in frames])
    assert runs[0] == runs[1]

"""On scenes that match the model, the stated uncertainties are the real ones."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import track

from trackd.config import parse_config
from trackd.evaluation import SCENES, simulate


@cache
def judged(scene, seeds):
    """For each reported track in each frame: its existence, and its NEES if it is real."""
    tables = SCENES[scene].tables
    config = parse_config(tables, ["tracker.report_threshold=0.05", "tracker.hold=1"])
    rows = []
    for seed in range(seeds):
        played = list(simulate(scene, seed).frames())
        frames = track(config, [scan for scans, _ in played for scan in scans])
        for frame, (_, truth) in zip(frames, played, strict=True):
            tracks, real = frame.tracks, np.array([x["position"] for x in truth["targets"]])
            gap = real[None] - tracks.position[:, None]
            nees = np.einsum("nmi,nij,nmj->nm", gap, np.linalg.inv(tracks.covariance), gap)
            cost = tracks.existence[:, None] * (np.minimum(nees, 20) - 20)
            found = np.full(len(tracks), np.inf)
            pairs = linear_sum_assignment(cost)
            found[pairs[0]] = nees[pairs]
            rows += zip(tracks.existence, found, strict=True)
    return np.array(rows).T


SCENES_AND_SEEDS = [("faint", 8), ("radars", 4), ("airspace", 6)]


@pytest.mark.parametrize(("scene", "seeds"), SCENES_AND_SEEDS)
def test_position_nees_is_within_15_percent_of_its_dimension(scene, seeds):
    existence, nees = judged(scene, seeds)
    dimensions = len(SCENES[scene].tracker["region"])
    assert nees[(existence > 0.5) & (nees < 20)].mean() == pytest.approx(dimensions, rel=0.15)


@pytest.mark.parametrize(("low", "high"), [(0.05, 0.3), (0.3, 0.7), (0.7, 0.95), (0.95, 1.01)])
def test_existence_is_how_often_a_track_is_real(low, high):
    existence, nees = np.hstack([judged(*case) for case in SCENES_AND_SEEDS])
    chosen = (low <= existence) & (existence < high)
    assert chosen.sum() > 200
    assert (nees[chosen] < 20).mean() == pytest.approx(existence[chosen].mean(), abs=0.06)

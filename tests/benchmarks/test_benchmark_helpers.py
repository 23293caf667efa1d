import msgpack
import numpy as np
import pytest

from benchmarks.live import time_of
from benchmarks.machine import megabytes
from benchmarks.peers import PEERS, run_peer, tuned
from benchmarks.peers.base import on_ground
from benchmarks.sections.weighting import SETTINGS, error, one_scan
from benchmarks.tune import RUNS, descend
from trackd.config import Sensor
from trackd.evaluation import score, simulate


def test_descent_moves_each_setting_either_way():
    choices = dict.fromkeys("abc", (1, 2, 3, 4, 5))

    def cost(settings):
        return abs(settings["a"] - 5) + abs(settings["b"] - 1) + abs(settings["c"] - 3)

    assert descend(cost, dict.fromkeys("abc", 3), choices) == {"a": 5, "b": 1, "c": 3}


@pytest.mark.parametrize("peer", PEERS)
def test_stored_thresholds_are_among_the_choices(peer):
    for scene in RUNS:
        assert all(tuned(scene, peer)[name] in v for name, v in PEERS[peer].choices.items())


def test_a_radar_detection_is_placed_by_the_sensors_pose():
    radar = Sensor(kind="range-bearing", noise=[2.0, 0.1], position=[10.0, 20.0], heading=np.pi / 4)
    position, covariance = on_ground(radar, np.array([100, np.pi / 4]))
    np.testing.assert_allclose(position, [10, 120])
    np.testing.assert_allclose(covariance, np.diag([100, 4]), atol=1e-9)


def test_a_problem_has_a_miss_then_one_claim_a_leaf():
    problem = one_scan(5, SETTINGS["Knot"], np.random.default_rng(0))
    claims = np.diff(problem.first_claim)
    assert np.flatnonzero(claims == 0).tolist() == problem.first_leaf[:-1].tolist()
    assert claims.max() == 1 and claims.sum() == len(problem.claim)
    found = np.zeros(len(claims))
    found[:2] = 0.5, -0.25
    assert error(problem, found, 0 * found) == pytest.approx(0.1)


def test_readings():
    assert time_of(msgpack.packb({"tracks": [{"t": 1}], "t": 2.5})) == 2.5
    assert megabytes("VmHWM:\t 9 kB\nVmRSS:\t 1000 kB\n", "VmRSS") == 1.024


@pytest.mark.parametrize("peer", PEERS)
def test_each_driver_holds_the_targets(peer):
    pytest.importorskip("norfair" if peer == "norfair" else "stonesoup")
    simulation, settings = simulate("swarm", frames=6, scale=0.01), tuned("swarm", peer)
    scans, truth = zip(*simulation.frames(), strict=True)
    *_, last = run_peer(peer, simulation.config, settings, scans)
    assert score(truth[-1:], [last.message(settings["max_doubt"])], simulation.cutoff)["idf1"] > 0.9

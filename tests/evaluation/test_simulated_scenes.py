import json
import math
from itertools import islice

import numpy as np
import pytest

from trackd.config import load_config, parse_config
from trackd.errors import InputError
from trackd.evaluation import SCENES, simulate
from trackd.evaluation.populations import Manoeuvring, Modelled
from trackd.recordings import read_recording


def evolve(population, steps, side=1e9, **targets):
    """The crowd at the start, and after 10 s."""
    tracker = {"period": 1, "region": [[0, side], [0, side]]}
    sensors = {"s": {"kind": "position", "noise": [1, 1]}}
    targets = {"initial_count": 20_000, "birth_rate": 0, "lifetime": 1e15, **targets}
    config = parse_config({"tracker": tracker, "targets": targets, "sensors": sensors})
    rng = np.random.default_rng(0)
    first = last = population.start(config, rng)
    for t in np.linspace(0, 10, steps + 1)[1:]:
        last = population.advance(last, t, config, rng)
    return first, last


def run(simulation, count=None):
    frames = islice(simulation.frames(), count)
    return [([scan.to_message() for scan in scans], truth) for scans, truth in frames]


@pytest.mark.parametrize("steps", [1, 7])
def test_motion_is_white_acceleration_whatever_the_step(steps):
    first, last = evolve(Modelled(), steps, process_noise=0.3, speed=4)
    drift = last.position - first.position - 10 * first.velocity
    covariance = np.cov(drift.ravel(), (last.velocity - first.velocity).ravel())
    np.testing.assert_allclose(covariance, 0.3 * np.array([[1000 / 3, 50], [50, 10]]), rtol=0.03)
    assert first.velocity.std() == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("steps", [1, 7])
def test_births_and_deaths_follow_their_rates(steps):
    first, last = evolve(Modelled(), steps, birth_rate=2000, lifetime=10)
    old = np.isin(last.id, first.id)
    assert old.sum() == pytest.approx(20_000 / math.e, rel=0.04)
    assert (~old).sum() == pytest.approx(20_000 * (1 - 1 / math.e), rel=0.04)
    assert len(set(last.id)) == len(last.id)


def test_targets_end_on_leaving_the_region():
    first, last = evolve(Modelled(), 5, side=100, process_noise=0)
    ahead = first.position + 10 * first.velocity
    assert last.id.tolist() == first.id[((ahead >= 0) & (ahead <= 100)).all(axis=1)].tolist()


def test_a_turn_is_an_arc_at_a_steady_speed():
    first, last = evolve(Manoeuvring(math.pi / 10, straight=1e-9, turn=1e15), 3, initial_count=50)
    diameter = 2 * np.hypot(*first.velocity.T) / (math.pi / 10)
    np.testing.assert_allclose(last.velocity, -first.velocity, atol=1e-9)
    np.testing.assert_allclose(np.hypot(*(last.position - first.position).T), diameter, rtol=1e-5)


@pytest.mark.parametrize("scene", SCENES)
def test_written_files_hold_exactly_the_simulation(scene, tmp_path):
    simulation = simulate(scene, frames=4)
    simulation.write(tmp_path)
    frames = run(simulation)
    read = [s.to_message() for s in read_recording(tmp_path / "scans.jsonl", simulation.config)]
    truths = map(json.loads, (tmp_path / "truth.jsonl").read_text().splitlines())
    assert load_config(tmp_path / "trackd.toml") == simulation.config
    assert read == [scan for scans, _ in frames for scan in scans]
    assert list(truths) == [truth for _, truth in frames]
    assert {scan["sensor"] for scan in read} == set(simulation.config.sensors)
    for scans, truth in frames:  # each is one frame for the tracker too
        times = [scan["t"] for scan in scans]
        assert times == sorted(times)
        assert times[-1] == truth["t"] < times[0] + 0.9 * simulation.config.tracker.period


def test_the_seed_alone_decides_the_run():
    short = run(simulate("demo", seed=3, frames=5))
    assert short == run(simulate("demo", seed=3, frames=0), 5)
    assert short != run(simulate("demo", seed=4, frames=5))


def test_an_endless_script_plays_again_with_new_ids():
    truths = [truth for _, truth in run(simulate("crossing", frames=0), 80)]
    before, after = truths[15]["targets"], truths[75]["targets"]
    assert [x["position"] for x in before] == [x["position"] for x in after]
    assert not {x["id"] for x in before} & {x["id"] for x in after}


def test_sensors_keep_their_own_rates_and_poses():
    scans = [scan for scans, _ in simulate("patrol", frames=6).frames() for scan in scans]
    assert [s.t for s in scans if s.sensor == "shore" and s.pose is None] == [1.6, 3.6, 5.6]
    path = np.array([s.pose.position for s in scans if s.sensor == "aircraft"])
    assert np.hypot(*np.diff(path, axis=0).T) == pytest.approx([45] * 5, rel=1e-3)


def test_scale_keeps_the_density():
    def densities(config):
        area = np.prod(np.diff(config.tracker.region))
        clutter = config.sensors["array-a"].false_alarms
        return np.array([config.targets.initial_count, config.targets.birth_rate, clutter]) / area

    large = simulate("swarm", scale=10).config
    assert large.targets.initial_count == 10_000
    assert densities(large) == pytest.approx(densities(simulate("swarm").config), rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"scene": "radar"}, "did you mean 'radars'"),
        ({"scene": "swarm", "scale": math.nan}, "scale"),
        ({"scene": "crossing", "scale": 2}, "only scale 1"),
        ({"scene": "demo", "seed": -1}, "negative"),
        ({"scene": "demo", "frames": 0}, "endless"),
    ],
)
def test_bad_requests_are_explained(arguments, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        simulate(**arguments).write(tmp_path)

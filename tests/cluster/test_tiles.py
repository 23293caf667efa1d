"""Tiles on a real local Ray, on loopback and with usage reports off."""

import os
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
from support import POSITION, make_config, scan

from trackd import ConfigError, Tracker
from trackd.cluster.actors import connect
from trackd.cluster.tiled import TiledTracker
from trackd.config import parse_config
from trackd.evaluation import score, simulate
from trackd.tracking import fused

WIDE = {"region": [[0, 1000], [0, 1000]]}


@pytest.fixture(scope="module")
def ray(kernels):
    module = connect(None)
    assert module.util.get_node_ip_address() == "127.0.0.1"
    yield module
    module.shutdown()


def swarm(frames):
    simulation = simulate("swarm", frames=frames, scale=0.15)
    batches, truth = zip(*simulation.frames(), strict=True)
    tables = simulation.config.model_dump(exclude_unset=True)
    return parse_config(tables, ["tracker.tiles=[2, 2]"]), [x for b in batches for x in b], truth


def run(tracker, scans, live=False):
    return [frame for x in scans for frame in tracker.push(x, x.t if live else None)]


def messages(frames):
    return [frame.tracks.to_message() for frame in frames]


def kill(tracker, tile):
    os.kill(tracker.tiles.ask("process_id")[tile], signal.SIGKILL)


def test_tiles_track_as_one_and_a_killed_actor_changes_nothing(ray):
    config, scans, truth = swarm(90)
    results = []
    for kind, victim in ((Tracker, None), (TiledTracker, None), (TiledTracker, 2)):
        tracker = kind(config, smoothed=True, intensity=True)
        tracker.warm_up()
        frames = run(tracker, scans[:260])
        if victim is not None:
            kill(tracker, victim)
        frames += run(tracker, scans[260:]) + tracker.flush()
        results.append((frames, [x.to_message() for f in frames for x in f.smoothed]))
    (one, one_smoothed), (tiled, smoothed), (killed, killed_smoothed) = results
    assert (messages(killed), killed_smoothed) == (messages(tiled), smoothed)
    assert (len(killed), tracker.by_tile["2"]["restarts"]) == (90, 1)
    for ours, theirs in ((messages(tiled), messages(one)), (smoothed, one_smoothed)):
        ours, theirs = score(truth, ours, 5), score(truth, theirs, 5)
        assert ours["gospa"] < 1.03 * theirs["gospa"]
        assert ours["idf1"] > theirs["idf1"] - 0.005
    assert tiled[-1].intensity.expected_count == pytest.approx(
        one[-1].intensity.expected_count, rel=0.02
    )


def test_a_tile_has_the_priority_of_trackd_itself(ray):
    """At Ray's usual niceness of 15, a busy process beside it leaves it 3 % of a core."""
    tracker = TiledTracker(make_config(tiles=[2, 1], **WIDE))
    tracker.warm_up()
    found = [os.getpriority(os.PRIO_PROCESS, x) for x in tracker.tiles.ask("process_id")]
    assert found == [os.getpriority(os.PRIO_PROCESS, 0)] * 2


def test_the_kernels_are_compiled_before_any_actor_would_compile_them_too(ray, monkeypatch):
    steps, make_class = [], ray.remote
    monkeypatch.setattr(ray, "remote", lambda **x: steps.append("actor") or make_class(**x))
    monkeypatch.setattr(fused, "run_compiled", lambda *_: steps.append("compile"))
    TiledTracker(make_config(tiles=[2, 1], **WIDE)).warm_up()
    assert steps == ["compile", "actor", "actor"]


def test_live_frames_go_on_while_a_tile_restarts(ray):
    config, scans, _ = swarm(30)
    tracker = TiledTracker(config)
    before = run(tracker, scans[:60], live=True)
    kill(tracker, 0)
    during = run(tracker, scans[60:80], live=True)
    assert (len(during), tracker.by_tile["0"]["up"]) == (5, False)
    saved = tracker.snapshot().to_bytes()  # waits for it
    tracker.restore(saved)
    after = run(tracker, scans[80:], live=True)
    assert (len(before + during + after), tracker.by_tile["0"]["up"]) == (30, True)
    for frame in (during[-1], after[-1]):
        assert np.isin(before[-1].tracks.id, frame.tracks.id).mean() > 0.95


def test_an_id_survives_borders_corners_and_late_scans(ray):
    rng, t = np.random.default_rng(0), np.arange(150)[:, None]
    paths = [
        [200, 210] + t * [4, 3.9],  # through the corner
        [500, 800] + np.sin(t / 15) * [6, 0],  # lingers on a border
        [500, 500] + 12 * np.c_[np.cos(t / 25), np.sin(t / 25)],  # circles the corner
        [900, 200] + t * [-5, 0],
    ]
    scans = [scan(k, rng.normal([x[k] for x in paths], 1)) for k in range(150)]
    scans.insert(63, scans.pop(60))
    config = make_config({"a": POSITION}, {"speed": 3, "initial_count": 4}, tiles=[2, 2], **WIDE)
    tracker = TiledTracker(config)
    frames = [frame for x in scans for frame in tracker.push(x)]
    assert {tuple(frame.tracks.id) for frame in frames[4:]} == {(1, 2, 3, 4)}
    assert [event.kind for frame in frames for event in frame.events] == ["track_confirmed"] * 4
    assert tracker.reruns == 1


@pytest.mark.parametrize("name", ["cphd", "hybrid", "forensic"])
def test_a_filter_with_a_joint_count_is_refused(name):
    with pytest.raises(ConfigError, match=f"tracker.tiles.*'{name}' .*whole region"):
        make_config(filter=name, tiles=[2, 1])


def failure(*overrides, prelude="pass", status=2):
    code = f"import sys; {prelude}; from trackd.cli import main; main()"
    arguments = ["replay", "replay_data/crossing/scans.jsonl", "-o", "-"]
    arguments += [f"--set={override}" for override in ("tracker.tiles=[2,1]", *overrides)]
    result = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True)
    assert result.returncode == status
    return result.stderr.decode()


def test_without_ray_the_message_says_how_to_get_it():
    assert "pip install '.[cluster]'" in failure(prelude="sys.modules['ray'] = None")


def test_a_cluster_that_is_not_there_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        assert f"tracker.cluster = '{address}'" in failure(f"tracker.cluster={address}", status=1)


def test_a_program_that_has_imported_ray_already_stays_on_loopback():
    program = """
import ray
from ray._private import ray_constants, services
from trackd.cluster.actors import connect

services.node_ip_address_from_perspective = lambda *_: "outward"
ray.init = lambda *_, **__: print(ray.util.get_node_ip_address())  # so that nothing is started
connect(None)
print(ray_constants.RAY_DISABLE_FAILURE_SIGNAL_HANDLER)
"""
    env = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    result = subprocess.run(
        [sys.executable, "-c", program], env=env, capture_output=True, text=True, check=True
    )
    assert result.stdout.split() == ["127.0.0.1", "True"]


def test_the_private_names_of_ray_are_still_there():
    from ray._private import node, worker

    found = hasattr(worker, "print_to_stdstream") and hasattr(node.Node, "start_api_server")
    assert found, "trackd/cluster/ray_internals.py must follow Ray's renaming"

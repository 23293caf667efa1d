"""Where tiles go, and what happens when a node is lost or falls silent."""

import json
import os
import secrets
import socket
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import Mock

import pytest
import ray
from in_process import tiled_in_process
from traffic import config_of, crossing, messages, run

from trackd.cluster.actors import Remote
from trackd.cluster.nodes import Nodes
from trackd.config.writing import config_text


@pytest.fixture
def cluster():
    """Makes a mock of Ray whose nodes have these CPUs, and a listening socket each."""
    with ExitStack() as stack:

        def make(*cpus):
            servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in cpus]
            table = [
                {"NodeID": str(n), "NodeManagerAddress": "127.0.0.1", "Alive": True}
                | {"NodeManagerPort": server.getsockname()[1], "Resources": {"CPU": count}}
                for n, (server, count) in enumerate(zip(servers, cpus, strict=True))
            ]
            return Mock(nodes=lambda: table, exceptions=ray.exceptions), servers

        yield make


def test_tiles_are_spread_by_cpus_and_avoid_a_lost_node(cluster):
    mock, servers = cluster(0, 2, 4)
    nodes = Nodes(mock)
    taken = [nodes.take() for _ in range(6)]
    assert Counter(node.id for node in taken) == {"1": 2, "2": 4}
    servers[2].close()
    assert {node.id for node in taken if nodes.is_lost(node)} == {"2"}
    assert {nodes.take().id for _ in range(4)} == {"1"}
    mock.nodes()[1]["Alive"] = False
    assert nodes.take().id == "0"


@pytest.mark.parametrize(
    ("reachable", "node", "said"), [(True, "0", "answer"), (False, "1", "lost")]
)
def test_live_frames_do_not_wait_for_a_silent_tile(cluster, reachable, node, said):
    mock, servers = cluster(1, 1)
    remote = Remote(mock, config_of(), False, False, Nodes(mock), 3)
    mock.get.side_effect = [1, ray.exceptions.GetTimeoutError(), 2]
    remote.send("process", [])
    assert remote.answers(False, live=True) == [1]
    assert mock.get.call_args.kwargs["timeout"] is None  # it may have kernels to compile
    if not reachable:
        servers[0].close()
    remote.send("process", [])
    assert (remote.answers(False, live=True), remote.behind, remote.node.id) == ([], True, node)
    assert mock.get.call_args.kwargs["timeout"] <= 5
    assert (remote.answers(False, live=True), remote.behind) == ([2], False)
    assert [(x.kind, x.fields["tile"]) for x in remote.events] == [("tile_down", 3), ("tile_up", 3)]
    assert said in remote.events[0].fields["detail"]


@pytest.mark.parametrize("recorded", [False, True])
def test_recorded_times_of_arrival_do_not_make_a_replay_live(recorded):
    tracker = tiled_in_process(config_of(), recorded)
    tracker.push(crossing()[0], now=0.0)
    assert tracker.tiles.live is not recorded


def test_a_replay_on_two_nodes_outlasts_one_of_them(kernels, tmp_path):
    config, scans = config_of(tiles=[2, 1]), crossing(76)
    expected = messages(run(tiled_in_process(config), scans))
    (tmp_path / "trackd.toml").write_text(config_text(config, "Two tiles"))
    lines = [json.dumps(x) + "\n" for x in scans]
    env = os.environ | {"RAY_AUTH_TOKEN": secrets.token_hex(32), "RAY_USAGE_STATS_ENABLED": "0"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    script = [sys.executable, Path(__file__).with_name("two_nodes.py")]
    on_loopback = env | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_worker_niceness": "0"}
    with subprocess.Popen(script, env=on_loopback, **pipes) as nodes:
        address = nodes.stdout.readline().strip()
        command = [sys.executable, "-m", "trackd", "replay", "-", "-c", tmp_path / "trackd.toml"]
        command += ["-o", "-", "--events", tmp_path / "events.jsonl", "--order", "file"]
        command += ["--set", f"tracker.cluster={address}"]
        with subprocess.Popen(command, env=env, stderr=subprocess.PIPE, **pipes) as replay:
            replay.stdin.writelines(lines[:120])
            replay.stdin.flush()
            found = [replay.stdout.readline() for _ in range(55)]  # past the tiles' first snapshot
            print("SIGKILL", file=nodes.stdin, flush=True)
            assert nodes.stdout.readline() == "sent\n"
            replay.stdin.writelines(lines[120:])
            replay.stdin.close()
            found, log = found + replay.stdout.readlines(), replay.stderr.read()
    assert replay.returncode == 0, log
    assert [json.loads(line) for line in found] == expected
    said = [json.loads(x) for x in (tmp_path / "events.jsonl").read_text().splitlines()]
    told = [x for x in said if x["event"].startswith("tile_")]
    assert (told[0]["event"], told[-1]["event"]) == ("tile_down", "tile_up")
    assert len({x["tile"] for x in told}) == 1  # the other was on the other node
    assert "is lost; it starts again on node" in log

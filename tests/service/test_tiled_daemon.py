import json
import os
import signal

from service_helpers import after_each_live_scan, make_scans, wait_until

KILL_A_TILE = (
    "scan.t == 10 and scan.sensor == 'north' and os.kill(self.tiles.ask('process_id')[0], 9)"
)


def test_ids_outlast_a_dead_tile_and_a_restart(
    launch, config, broker, connect, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", os.devnull)  # as under the systemd unit, it has no home to write to
    client, scans = connect(broker.port), make_scans(40)
    arguments = ["run", "--config", config, "--broker", broker.url, "--state", tmp_path / "state"]
    arguments += ["--set", "tracker.tiles=[2, 1]"]
    daemon = launch(*arguments, command=after_each_live_scan(KILL_A_TILE)).wait_ready()
    client.send(scans[:60])
    client.messages("tracks", 30)
    wait_until(lambda: daemon.metric("trackd_tile_restarts", tile="0") == 1, "the restart")
    wait_until(lambda: daemon.metric("trackd_tile_up") == 2, "the tile to catch up")
    assert daemon.stop(signal.SIGTERM) == 0
    assert all(json.loads(line)["event"] for line in daemon.log.splitlines())

    daemon = launch(*arguments).wait_ready()
    client.send(scans[60:])
    frames = client.messages("tracks", 40)
    assert [frame["t"] for frame in frames] == list(range(40))
    assert {tuple(track["id"] for track in frame["tracks"]) for frame in frames[3:]} == {(1, 2, 3)}
    assert daemon.stop(signal.SIGTERM) == 0

"""From a frame's last scan to its tracks at a subscriber, through Mosquitto."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.live import Client, service
from benchmarks.page import figure, table
from trackd.evaluation import simulate
from trackd.messages import encode

Rows = list[dict[str, Any]]

RUNS = (("radars", 500, 10), ("radars", 1000, 50), ("swarm", 200, 10))  # frames; frames per second
SETTLING = 10  # frames in which the daemon learns the sensors' rhythm
_PATIENCE = 10.0  # seconds for the last tracks to come


def _run(scene: str, frames: int, rate: int) -> dict[str, Any]:
    simulation = simulate(scene, 0, SETTLING + frames)
    batches = [scans for scans, _ in simulation.frames()]
    scans = [(s.t, s.sensor, encode(s.to_message(), "msgpack")) for b in batches for s in b]
    ends, sent = [batch[-1].t for batch in batches], {}
    slowness = 1 / rate / simulation.config.tracker.period
    with service(simulation.config_text) as daemon, Client(daemon.broker_port) as client:
        started = time.perf_counter()
        for t, sensor, payload in scans:
            time.sleep(max(started + t * slowness - time.perf_counter(), 0))
            sent[t] = time.perf_counter()
            client.publish(sensor, payload)
        deadline = time.perf_counter() + _PATIENCE
        while ends[-1] not in client.arrivals and time.perf_counter() < deadline:
            time.sleep(0.05)
        dropped = daemon.total("scans_dropped") + daemon.total("outputs_dropped")
        unseen = len(scans) - daemon.total("scans")
    ms = [1000 * (client.arrivals[t] - sent[t]) for t in ends[SETTLING:] if t in client.arrivals]
    if not ms:
        raise RuntimeError(f"no tracks of {scene} came")
    return {
        "scene": scene,
        "rate": rate,
        "frames": frames,
        "received": len(ms),
        "dropped": dropped + unseen,
        "p50": float(np.median(ms)),
        "p99": float(np.percentile(ms, 99)),
        "max": max(ms),
    }


def measure(quick: bool) -> Rows:
    return [_run(scene, n // 20 if quick else n, rate) for scene, n, rate in RUNS]


def render(rows: Rows, image: Path) -> str:
    header = ["Scene", "Frames per second", "Frames sent", "Received", "Messages dropped"]
    keys = ("rate", "frames", "received", "dropped", "p50", "p99", "max")
    lines = ([f"`{row['scene']}`", *(row[key] for key in keys)] for row in rows)
    return table([*header, "p50, ms", "p99, ms", "Most, ms"], lines)


def losses(rows: Rows) -> Iterator[str]:
    for row in rows:
        live = f"Live, on `{row['scene']}` at {row['rate']} Hz,"
        if (lost := row["frames"] - row["received"]) or row["dropped"]:
            yield f"{live} {lost} frames did not come, and {row['dropped']} messages were dropped."
        if row["p99"] > 1000 / row["rate"]:
            yield f"{live} the p99 latency of {figure(row['p99'])} ms is longer than a frame."

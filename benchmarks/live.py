"""A Mosquitto and a daemon on loopback, and a client that times the tracks."""

import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Self

import msgpack
from prometheus_client.parser import text_string_to_metric_families

LOOPBACK = "127.0.0.1"
_TIMEOUT = 30.0
_START_TIMEOUT = 600.0  # the daemon may have to compile


class Daemon(NamedTuple):
    broker_port: int
    http_port: int

    def get(self, path: str) -> tuple[int, str]:
        with closing(HTTPConnection(LOOPBACK, self.http_port, timeout=_TIMEOUT)) as connection:
            connection.request("GET", path)
            reply = connection.getresponse()
            return reply.status, reply.read().decode()

    def total(self, counter: str) -> int:
        """A counter's sum over its labels."""
        families = {f.name: f for f in text_string_to_metric_families(self.get("/metrics")[1])}
        samples = families[f"trackd_{counter}"].samples
        return round(sum(sample.value for sample in samples if sample.name.endswith("_total")))


@contextmanager
def service(config_text: str) -> Iterator[Daemon]:
    """A ready daemon behind a broker of its own."""
    mosquitto = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if mosquitto is None:
        raise RuntimeError("this section needs Mosquitto, which is not installed")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        with socket.create_server((LOOPBACK, 0)) as a, socket.create_server((LOOPBACK, 0)) as b:
            daemon = Daemon(a.getsockname()[1], b.getsockname()[1])
        (folder / "trackd.toml").write_text(config_text, "utf-8")
        (folder / "mosquitto.conf").write_text(
            f"listener {daemon.broker_port} {LOOPBACK}\n"
            "allow_anonymous true\nset_tcp_nodelay true\n"
        )

        def listening() -> bool:
            socket.create_connection((LOOPBACK, daemon.broker_port)).close()
            return True

        broker = [mosquitto, "-c", str(folder / "mosquitto.conf")]
        stack.enter_context(_process(broker, folder / "broker.log", listening))
        trackd = [sys.executable, "-m", "trackd", "run", "--config", str(folder / "trackd.toml")]
        trackd += ["--broker", f"mqtt://{LOOPBACK}:{daemon.broker_port}"]
        trackd += ["--http", f"{LOOPBACK}:{daemon.http_port}"]
        log = folder / "trackd.log"
        stack.enter_context(_process(trackd, log, lambda: daemon.get("/readyz")[0] == 200))
        yield daemon


@contextmanager
def _process(command: Sequence[str], log: Path, ready: Callable[[], bool]) -> Iterator[None]:
    with log.open("w") as stream:
        process = subprocess.Popen(command, stdout=stream, stderr=stream)
    try:
        deadline = time.monotonic() + _START_TIMEOUT
        while not _answers(ready):
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{' '.join(command)} did not start:\n{log.read_text()}")
            time.sleep(0.05)
        yield
    finally:
        process.kill()
        process.wait()


def _answers(ready: Callable[[], bool]) -> bool:
    try:
        return ready()
    except ConnectionError:
        return False


def time_of(payload: bytes) -> float:
    """An output's `t`, without decoding its tracks, which would take a core from the daemon."""
    unpacker = msgpack.Unpacker()
    unpacker.feed(payload)
    for _ in range(unpacker.read_map_header()):
        if unpacker.unpack() == "t":
            return float(unpacker.unpack())
        unpacker.skip()
    raise ValueError("the message has no time")


class Client:
    """A publisher of scans and a subscriber to all outputs, each on its own connection."""

    def __init__(self, port: int) -> None:
        import paho.mqtt.client as mqtt

        self.arrivals: dict[float, float] = {}  # of tracks, on `perf_counter`, by their `t`
        self._both = [mqtt.Client(mqtt.CallbackAPIVersion.VERSION2) for _ in range(2)]
        self._publisher, subscriber = self._both
        subscribed = threading.Event()
        subscriber.on_subscribe = lambda *_: subscribed.set()
        subscriber.on_message = self._note
        for client in self._both:
            client.connect(LOOPBACK, port)
            client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.loop_start()
        subscriber.subscribe("trackd/+")
        if not subscribed.wait(_TIMEOUT):
            raise RuntimeError("the broker did not confirm the subscription")

    def publish(self, sensor: str, payload: bytes) -> None:
        self._publisher.publish(f"trackd/scans/{sensor}", payload, qos=1)

    def _note(self, _client: object, _data: object, message: Any) -> None:
        now = time.perf_counter()
        if message.topic == "trackd/tracks":
            self.arrivals[time_of(message.payload)] = now

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for client in self._both:
            client.disconnect()
            client.loop_stop()

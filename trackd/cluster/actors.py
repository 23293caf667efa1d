"""Start or join Ray, and keep one actor alive for a tile."""

import logging
import os
import secrets
import socket
from collections import deque
from typing import Any

from trackd.cluster.ray_internals import print_errors_to, without_api_server
from trackd.cluster.tile import Tile
from trackd.config import Config
from trackd.config.service import parse_listen
from trackd.errors import InputError

log = logging.getLogger(__name__)

_SAVE_EVERY = 50  # calls
_MOST_DEATHS = 5  # in a row, without an answer between them


def connect(address: str | None) -> Any:
    """The `ray` module, connected. Without an address, to a Ray of its own on loopback."""
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    os.environ["RAY_DISABLE_FAILURE_SIGNAL_HANDLER"] = "1"  # SIGTERM is trackd's to handle
    if address is None:
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # despite its name: loopback only
        os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))  # else it writes to ~/.ray
    try:
        import ray
    except ImportError:
        raise InputError("tracker.tiles needs Ray: pip install '.[cluster]' in a clone") from None
    print_errors_to(log)
    quiet: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.ERROR}
    if ray.is_initialized():
        return ray
    if address is not None:
        try:
            host, port = parse_listen(address)[:2]
            socket.create_connection((host, port), 5).close()  # Ray would try for many minutes
            ray.init(address, **quiet)
        except OSError as error:  # it may come up later, so this is no fault of the config
            raise ConnectionError(f"tracker.cluster = {address!r}: {error}") from None
        except ValueError as error:
            raise InputError(f"tracker.cluster = {address!r}: {error}") from None
        return ray
    with without_api_server():
        ray.init("local", include_dashboard=False, _node_ip_address="127.0.0.1", **quiet)
    return ray


class Remote:
    """Calls reach the actor in order. If it dies, a new one gets a state and the calls since."""

    def __init__(self, ray: Any, config: Config, smoothed: bool, intensity: bool) -> None:
        self._ray, self._arguments = ray, (config, smoothed, intensity)
        self._class = ray.remote(num_cpus=0, scheduling_strategy="SPREAD")(Tile)
        self._actor = self._class.remote(*self._arguments)
        self._calls: deque[tuple[str, tuple[Any, ...]]] = deque()  # since the state that it can get
        self._unanswered: deque[Any] = deque()  # references for the last of those
        self._deaths = self.restarts = 0
        self.behind = False  # whether it is still catching up after a restart

    def send(self, method: str, *arguments: Any) -> None:
        if len(self._calls) >= _SAVE_EVERY and not self._unanswered and method == "process":
            self.send("save", True)
        self._calls.append((method, arguments))
        self._unanswered.append(getattr(self._actor, method).remote(*arguments))

    def answers(self, patient: bool = True) -> list[Any]:
        """Those to the calls sent so far. Unless `patient`, it does not wait for a restart."""
        found: list[Any] = []
        while self._unanswered:
            waits = patient or not self.behind
            try:
                answer = self._ray.get(self._unanswered[0], timeout=None if waits else 0.001)
            except self._ray.exceptions.GetTimeoutError:
                return found
            except (self._ray.exceptions.RayActorError, self._ray.exceptions.ObjectLostError):
                self._restart()
                continue
            method, arguments = self._calls[-len(self._unanswered)]
            if method == "save" and arguments[0]:
                later = list(self._calls)[len(self._calls) - len(self._unanswered) + 1 :]
                self._calls = deque([("load", (answer,)), *later])
            elif method in ("save", "process_id"):  # they change nothing
                del self._calls[-len(self._unanswered)]
            self._unanswered.popleft()
            self._deaths = 0
            found.append(answer)
        self.behind = False
        return found

    def _restart(self) -> None:
        self._deaths, self.restarts, self.behind = self._deaths + 1, self.restarts + 1, True
        if self._deaths > _MOST_DEATHS:
            raise RuntimeError(f"a tile's actor died {self._deaths} times in a row")
        log.warning("a tile's actor died; starting it again from its last snapshot")
        self._actor = self._class.remote(*self._arguments)
        references = [getattr(self._actor, name).remote(*values) for name, values in self._calls]
        self._unanswered = deque(references[len(references) - len(self._unanswered) :])

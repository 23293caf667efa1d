"""Start or join Ray, and keep one actor alive for a tile."""

import logging
import os
import secrets
import socket
import time
from collections import deque
from typing import Any

from trackd.cluster.nodes import Nodes
from trackd.cluster.ray_internals import (
    leave_signals_alone,
    print_errors_to,
    stay_on_loopback,
    without_api_server,
)
from trackd.cluster.tile import Tile
from trackd.config import Config
from trackd.config.service import parse_listen
from trackd.errors import InputError
from trackd.messages import Event

log = logging.getLogger(__name__)

_LOOPBACK = ("127.0.0.1", "localhost")
_SAVE_EVERY = 50  # calls
_MOST_DEATHS = 5  # in a row, without an answer between them
_PATIENT_SECONDS, _PATIENT_PERIODS = 5.0, 2  # the longer is how long a live frame waits for a tile
_MOST_UNANSWERED = 1000  # calls, past which a tile that is only slow is waited for after all


def connect(address: str | None) -> Any:
    """The `ray` module, connected. Without an address, to a Ray of its own on loopback."""
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    if address is None:
        os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))  # else it writes to ~/.ray
        os.environ.setdefault("RAY_worker_niceness", "0")  # else tiles yield to every process
    try:
        import ray
    except ImportError:
        raise InputError("tracker.tiles needs Ray: pip install '.[cluster]' in a clone") from None
    leave_signals_alone()
    if address is None or address.rpartition(":")[0] in _LOOPBACK:
        stay_on_loopback()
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
            unjoined = str(error).startswith("Failed to connect to Ray cluster")
            advice = "; trackd must run on a machine that is one of its nodes" if unjoined else ""
            raise ConnectionError(f"tracker.cluster = {address!r}: {error}{advice}") from None
        except ValueError as error:
            raise InputError(f"tracker.cluster = {address!r}: {error}") from None
        return ray
    with without_api_server():
        ray.init("local", include_dashboard=False, _node_ip_address="127.0.0.1", **quiet)
    return ray


class Remote:
    """Calls reach the actor in order. If it dies, a new one gets a state and the calls since."""

    def __init__(
        self, ray: Any, config: Config, smoothed: bool, intensity: bool, nodes: Nodes, tile: int
    ) -> None:
        self._ray, self._arguments = ray, (config, smoothed, intensity)
        self._nodes, self._tile = nodes, tile
        self._patience = max(_PATIENT_SECONDS, _PATIENT_PERIODS * config.tracker.period)
        self._calls: deque[tuple[str, tuple[Any, ...]]] = deque()  # since the state that it can get
        self._unanswered: deque[Any] = deque()  # references for the last of those
        self._sent = 0.0  # when the last call was
        self._deaths = self.restarts = 0
        self.behind = False  # whether it is still catching up, after a restart or a silence
        self._silent = False  # whether it is after a silence
        self.events: list[Event] = []  # for the caller to take away
        self._take_a_node()

    def send(self, method: str, *arguments: Any) -> None:
        if len(self._calls) >= _SAVE_EVERY and not self._unanswered and method == "process":
            self.send("save", True)
        self._calls.append((method, arguments))
        self._sent = time.monotonic()
        self._unanswered.append(self._call(method, arguments))

    def answers(self, patient: bool = True, live: bool = False) -> list[Any]:
        """Those to the calls sent so far. Unless `patient`, it does not wait while it is `behind`.

        If `live`, it also falls behind by being silent for too long.
        """
        found: list[Any] = []
        errors = self._ray.exceptions
        while self._unanswered:
            try:
                answer = self._ray.get(self._unanswered[0], timeout=self._timeout(patient, live))
            except errors.GetTimeoutError:
                if not self.behind:
                    self._note_silence()
                return found
            except (errors.RayActorError, errors.ActorUnschedulableError, errors.ObjectLostError):
                self._restart()
                continue
            method, arguments = self._calls[-len(self._unanswered)]
            if method == "save" and arguments[0]:
                later = list(self._calls)[len(self._calls) - len(self._unanswered) + 1 :]
                self._calls = deque([("load", (answer,)), *later])
            elif method in ("save", "process_id"):  # they change nothing
                del self._calls[-len(self._unanswered)]
            self._unanswered.popleft()
            self._deaths, self._started = 0, True
            found.append(answer)
        if self.behind:
            self.behind = self._silent = False
            self._tell("tile_up", logging.INFO, f"it has caught up on node {self.node}")
        return found

    def _timeout(self, patient: bool, live: bool) -> float | None:
        if patient or (self._silent and len(self._unanswered) > _MOST_UNANSWERED):
            return None
        if self.behind:
            return 0.001
        if live and self._started:  # before its first answer it may have kernels to compile
            return max(self._sent + self._patience - time.monotonic(), 0.001)
        return None

    def _note_silence(self) -> None:
        """A machine that has lost its power or its link closes no connection."""
        if self._nodes.is_lost(self.node):
            self._restart()
        else:
            self.behind = self._silent = True
            detail = f"it has not answered from node {self.node} for {self._patience:g} s"
            self._tell("tile_down", logging.WARNING, detail)

    def _take_a_node(self) -> None:
        self.node, self._started = self._nodes.take(), False
        self._actor: Any = None

    def _call(self, method: str, arguments: tuple[Any, ...]) -> Any:
        """The first call makes the actor, which by then finds the front's kernels in the cache."""
        if self._actor is None:
            there = self._ray.util.scheduling_strategies.NodeAffinitySchedulingStrategy(
                self.node.id, soft=False
            )
            actor_class = self._ray.remote(num_cpus=0, scheduling_strategy=there)(Tile)
            self._actor = actor_class.remote(*self._arguments)
        return getattr(self._actor, method).remote(*arguments)

    def _restart(self) -> None:
        self._deaths, self.restarts = self._deaths + 1, self.restarts + 1
        self.behind, self._silent = True, False
        if self._deaths > _MOST_DEATHS:
            raise RuntimeError(f"a tile's actor died {self._deaths} times in a row")
        lost = self._nodes.is_lost(self.node)
        cause = f"its node {self.node} is lost" if lost else f"its actor on node {self.node} died"
        self._ray.kill(self._actor)  # it may only be cut off
        self._nodes.give_back(self.node)
        self._take_a_node()
        detail = f"{cause}; it starts again on node {self.node}, from its last snapshot"
        self._tell("tile_down", logging.WARNING, detail)
        references = [self._call(method, arguments) for method, arguments in self._calls]
        self._unanswered = deque(references[len(references) - len(self._unanswered) :])

    def _tell(self, kind: str, level: int, detail: str) -> None:
        """The log has it at once, for an event goes out only with a frame."""
        log.log(level, "tile %d: %s", self._tile, detail)
        self.events.append(Event(kind, None, {"tile": self._tile, "detail": detail}))

"""The names of the topics."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import zip_longest

from trackd.config import Sensor
from trackd.config.service import is_output

ONLINE, OFFLINE = "online", "offline"


@dataclass(frozen=True, slots=True)
class Topics:
    """The topics under one prefix."""

    prefix: str

    def output(self, name: str) -> str:
        return f"{self.prefix}/{name}"

    @property
    def status(self) -> str:
        return f"{self.prefix}/status"

    @property
    def scans(self) -> str:
        """The filter for scans. It takes any depth, so that a misplaced scan gets a reason."""
        return f"{self.prefix}/scans/#"

    def scan(self, sensor: str) -> str:
        """Where a sensor publishes. Raises `ValueError` if its name cannot be a topic level."""
        if not 0 < len(sensor) < 10_000 or not sensor.isprintable() or set(sensor) & set("/+#"):
            raise ValueError("a sensor's name must be one topic level: no '/', '+', '#'")
        return f"{self.prefix}/scans/{sensor}"

    def sensor_of(self, topic: str) -> str | None:
        """The sensor that a topic names, or `None` if the topic is not for scans."""
        root = f"{self.prefix}/scans/"
        return topic[len(root) :] if f"{topic}/".startswith(root) else None


class Routes:
    """Which sensors a message is for, by its topic."""

    def __init__(self, topics: Topics, sensors: Mapping[str, Sensor]) -> None:
        self._topics = topics
        self._sources = [
            (n, x.source.topic) for n, x in sensors.items() if x.source and x.source.topic
        ]
        wanted = dict.fromkeys([topics.scans, *(topic for _, topic in self._sources)])
        # A broker may send a message once for each subscription that matches it.
        self.filters = [x for x in wanted if not any(y != x and covers(y, x) for y in wanted)]

    def of(self, topic: str) -> list[tuple[str, bool]]:
        """Each sensor, and whether the topic is that of its source. Outputs are for nobody."""
        if (sensor := self._topics.sensor_of(topic)) is not None:
            return [(sensor, False)]
        if is_output(self._topics.prefix, topic):
            return []
        return [(name, True) for name, wanted in self._sources if covers(wanted, topic)]


def covers(wanted: str, topic: str) -> bool:
    """Whether a filter matches a topic, or all that another filter matches."""
    if topic.startswith("$") and wanted[:1] in "+#":
        return False
    for level, other in zip_longest(wanted.split("/"), topic.split("/")):
        if level == "#":
            return True
        if other in (None, "#") or level not in ("+", other):
            return False
    return True

"""The names of the topics."""

from dataclasses import dataclass

OUTPUTS = ("tracks", "smoothed", "intensity", "events", "metrics")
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

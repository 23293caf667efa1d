"""A few made-up scans that take a filter through all of its kernels."""

from collections.abc import Iterator

import numpy as np

from trackd.config import Config
from trackd.messages import Scan


def rehearsal_scans(config: Config) -> Iterator[Scan]:
    """Every step of a filter runs on every frame, whatever it holds, so any detection will do."""
    for frame in range(3):
        for name, sensor in config.sensors.items():
            yield Scan(name, frame * config.tracker.period, np.ones((1, len(sensor.noise))))

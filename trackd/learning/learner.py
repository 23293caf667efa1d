"""Adapt each scan to what has been learned, and learn from each frame."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from trackd.arrays import Floats
from trackd.config import Config
from trackd.learning.densities import densities, echoes
from trackd.learning.evidence import Foreseen, Panel, foresee, match
from trackd.learning.registration import BIASES, Registration
from trackd.learning.sensor import SensorLearner
from trackd.learning.twins import Twins
from trackd.measurement.places import as_seen, in_the_world
from trackd.measurement.sensors import Look
from trackd.measurement.update import BEARING
from trackd.messages import Event
from trackd.state import Stateful, stored

_PANEL = 48  # tracks whose sightings are followed: the oldest
_BUSY, _LESSON, _CYCLE = 2000, 12, 96  # of frames with more detections, 12 in 96 teach enough
_CLEAR = 0.95  # detectability, under which a miss says nothing of Pd or of hiding
_CHECK_EVERY = 10  # frames between looks for misfits


class Learner(Stateful):
    STATE = stored(
        sensors="sensors",
        registration="_registration",
        twins="twins",
        tracks="_tracks",
        frames="_frames",
        tracks_frame="_tracks_frame",
    )

    def __init__(self, config: Config) -> None:
        self._config, self._names = config, sorted(config.sensors)
        self._region = np.array(config.tracker.region, np.float64)
        self.sensors = {name: SensorLearner(config, name) for name in self._names}
        metres = {name: s.noise[0] for name, s in config.sensors.items() if s.kind != "bearing"}
        usual = min(metres.values(), default=1e-3 * float(np.ptp(self._region)))
        self._registration = Registration(self._names, [metres.get(x, usual) for x in self._names])
        self.twins = Twins(usual)
        self._pairs_up = config.learning.extra_returns and len(metres) > 1
        self._frames = self._tracks_frame = 0
        self.forget_tracks()

    def forget_tracks(self) -> None:
        size = 2 * len(self._region)
        self._tracks = Panel(
            0.0, np.zeros(0, np.int64), np.zeros((0, size)), np.zeros((0, size, size))
        )

    def biases(self, sensor: str) -> Floats:
        return np.asarray(self._registration.biases[self._names.index(sensor)])

    def adapt(self, look: Look) -> Look:
        sensor = self.sensors[look.name]
        return sensor.adapt(
            look, self._foresee(self._tracks, look) if sensor.clutter.in_use else None
        )

    def skips(self, looks: list[Look]) -> bool:
        """Count a frame, and tell whether `learn` can be left out for it."""
        self._frames += 1
        if not self._resting(looks, self._frames):
            return False
        for sensor in self.sensors.values():
            sensor.pause()
        needs_tracks = any(sensor.clutter.in_use for sensor in self.sensors.values())
        return not needs_tracks and self._resting(looks, self._frames + 1)

    def learn(self, looks: list[Look], claims: Callable[[], Iterable[Any]], tracks: Panel) -> None:
        """`claims` gives, for each look, who made which of its rows. `tracks` are those after."""
        before, self._tracks = self._tracks, tracks
        fresh, self._tracks_frame = self._tracks_frame == self._frames - 1, self._frames
        if self._resting(looks, self._frames) or not fresh:
            return
        frame, ranging = [], []
        panel = before.take(np.arange(min(len(before.lineage), _PANEL)))
        for look, (_, _, lineage, row, probability) in zip(looks, claims(), strict=True):
            place = np.zeros(look.rows.max(initial=0) + 1, np.int64)
            place[look.rows] = np.arange(len(look.rows))
            sensor, foreseen = self.sensors[look.name], self._foresee(panel, look)
            sightings, false = match(
                panel.lineage, foreseen, look.scan, lineage, place[row], probability
            )
            everyone = self._foresee(before, look) if sensor.clutter.wants_tracks else foreseen
            if look.detectability is not None:
                clear = look.detectability(panel.mean[:, : look.scan.axes]) > _CLEAR
                sightings = sightings._replace(
                    foreseen=foreseen._replace(covered=foreseen.covered & clear)
                )
            sensor.learn(look, everyone, sightings, false)
            noise = look.scan.noise * look.redundancy
            frame.append((look.sensor, look.scan._replace(noise=noise), sightings))
            if look.scan.kind != BEARING:
                ranging.append((look.sensor, min(look.scan.detection_probability, 0.85), sightings))
        if self._pairs_up:
            self.twins.learn(panel, ranging)
        if self._config.learning.registration and len({look.sensor for look in looks}) > 1:
            self._registration.learn(frame)

    def warm_up(self, look: Look) -> None:
        """Load the kernels that only some scans need."""
        points, widths = as_seen(look.scan, in_the_world(look.scan, look.rows)), np.ones((3, 3))
        densities(look.scan, points, np.ones((len(points), 3)), widths, False)
        echoes(look.scan, points, widths, 1.0)

    def figures(self) -> dict[str, dict[str, float]]:
        """For each sensor, by name. Biases are what is added to its position and heading."""
        return {
            name: sensor.figures()
            | {f"{x}_bias": b for x, b in zip(BIASES, self.biases(name).tolist(), strict=True)}
            for name, sensor in self.sensors.items()
        }

    def misfits(self, t: float) -> list[Event]:
        if self._frames % _CHECK_EVERY:
            return []
        events = []
        for name, sensor in self.sensors.items():
            found, (x, y, heading, reach) = sensor.misfits(), self.biases(name).tolist()
            if abs(heading) > math.radians(0.5):
                way = "counter-clockwise" if heading > 0 else "clockwise"
                turn = f"{abs(math.degrees(heading)):.2g} degrees {way}"
                found[f"sensors.{name}.heading"] = f"it points {turn} of that"
            settings = self._config.sensors[name]
            if settings.kind != "bearing" and math.hypot(x, y, reach) > 2 * settings.noise[0]:
                detail = f"it is off by [{x:.3g}, {y:.3g}], and its ranges by {reach:.3g}"
                found[f"sensors.{name}.position"] = detail
            events += [
                Event("sensor_misfit", t, {"sensor": name, "key": k, "detail": d})
                for k, d in found.items()
            ]
        return events

    @staticmethod
    def _resting(looks: list[Look], frame: int) -> bool:
        return sum(len(look.rows) for look in looks) > _BUSY and frame % _CYCLE > _LESSON

    def _foresee(self, tracks: Panel, look: Look) -> Foreseen:
        noise = float(self._config.targets.process_noise)
        return foresee(tracks, look.t, look.scan, self._region, noise)

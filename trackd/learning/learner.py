"""Adapt each scan to what has been learned, and learn from each frame."""

import math

import numpy as np

from trackd.arrays import Floats
from trackd.config import Config
from trackd.learning.densities import densities, echoes
from trackd.learning.evidence import ConfirmedTracks, PredictedDetections, match, predict_detections
from trackd.learning.registration import BIASES, Registration
from trackd.learning.sensor import SensorLearner
from trackd.measurement.places import as_seen, in_the_world
from trackd.measurement.sensors import PreparedScan
from trackd.messages import Event
from trackd.state import Stateful, stored
from trackd.weighting.claims import Claims

_MOST_FOLLOWED = 48  # tracks whose associations are followed: the oldest
_BUSY, _LESSON, _CYCLE = 2000, 12, 96  # of frames with more detections, 12 in 96 teach enough
_CLEAR = 0.95  # detectability, under which a miss says nothing of Pd or of hiding
_CHECK_EVERY = 10  # frames between looks for misfits


class Learner(Stateful):
    STATE = stored(
        sensors="sensors",
        registration="_registration",
        tracks="_tracks",
        frames="_frames",
        tracks_frame="_tracks_frame",
    )

    def __init__(self, config: Config) -> None:
        self._config, self._names = config, sorted(config.sensors)
        self._region = np.array(config.tracker.limits, np.float64)
        self.sensors = {name: SensorLearner(config, name) for name in self._names}
        metres = {name: s.noise[0] for name, s in config.sensors.items() if s.geometry.locates}
        usual = min(metres.values(), default=1e-3 * float(np.ptp(self._region)))
        self._registration = Registration(self._names, [metres.get(x, usual) for x in self._names])
        self._frames = self._tracks_frame = 0
        self.forget_tracks()

    def forget_tracks(self) -> None:
        size = 2 * len(self._region)
        self._tracks = ConfirmedTracks(
            0.0, np.zeros(0, np.int64), np.zeros((0, size)), np.zeros((0, size, size))
        )

    def biases(self, sensor: str) -> Floats:
        return np.asarray(self._registration.biases[self._names.index(sensor)])

    def adapt(self, prepared: PreparedScan) -> PreparedScan:
        sensor = self.sensors[prepared.name]
        return sensor.adapt(
            prepared, self._predict(self._tracks, prepared) if sensor.clutter.in_use else None
        )

    def skips(self, frame: list[PreparedScan]) -> bool:
        """Count a frame, and tell whether `learn` can be left out for it."""
        self._frames += 1
        if not self._resting(frame, self._frames):
            return False
        for sensor in self.sensors.values():
            sensor.pause()
        needs_tracks = any(sensor.clutter.in_use for sensor in self.sensors.values())
        return not needs_tracks and self._resting(frame, self._frames + 1)

    def learn(
        self,
        frame: list[PreparedScan],
        claims: list[Claims],
        tracks: ConfirmedTracks,
    ) -> None:
        """`claims` gives, for each scan, who made which of its rows. `tracks` are those after."""
        before, self._tracks = self._tracks, tracks
        fresh, self._tracks_frame = self._tracks_frame == self._frames - 1, self._frames
        if self._resting(frame, self._frames) or not fresh:
            return
        shared = []
        confirmed = before.take(np.arange(min(len(before.lineage), _MOST_FOLLOWED)))
        for prepared, (_, _, lineage, row, probability) in zip(frame, claims, strict=True):
            place = np.zeros(prepared.rows.max(initial=0) + 1, np.int64)
            place[prepared.rows] = np.arange(len(prepared.rows))
            sensor, predicted = self.sensors[prepared.name], self._predict(confirmed, prepared)
            associations, false = match(
                confirmed.lineage, predicted, prepared.observation, lineage, place[row], probability
            )
            everyone = self._predict(before, prepared) if sensor.clutter.wants_tracks else predicted
            if prepared.detectability is not None:
                clear = (
                    prepared.detectability(confirmed.mean[:, : prepared.observation.axes]) > _CLEAR
                )
                associations = associations._replace(
                    predicted=predicted._replace(covered=predicted.covered & clear)
                )
            sensor.learn(prepared, everyone, associations, false)
            noise = prepared.observation.noise * prepared.redundancy
            shared.append(
                (prepared.sensor, prepared.observation._replace(noise=noise), associations)
            )
        if self._config.learning.registration and len({prepared.sensor for prepared in frame}) > 1:
            self._registration.learn(shared)

    def warm_up(self, prepared: PreparedScan) -> None:
        """Load the kernels that only some scans need."""
        points, widths = (
            as_seen(prepared.observation, in_the_world(prepared.observation, prepared.rows)),
            np.ones((3, 3)),
        )
        densities(prepared.observation, points, np.ones((len(points), 3)), widths, False)
        echoes(prepared.observation, points, widths, 1.0)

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
            if settings.geometry.locates and math.hypot(x, y, reach) > 2 * settings.noise[0]:
                detail = f"it is off by [{x:.3g}, {y:.3g}], and its ranges by {reach:.3g}"
                found[f"sensors.{name}.position"] = detail
            events += [
                Event("sensor_misfit", t, {"sensor": name, "key": k, "detail": d})
                for k, d in found.items()
            ]
        return events

    @staticmethod
    def _resting(frame: list[PreparedScan], number: int) -> bool:
        return sum(len(prepared.rows) for prepared in frame) > _BUSY and number % _CYCLE > _LESSON

    def _predict(self, tracks: ConfirmedTracks, prepared: PreparedScan) -> PredictedDetections:
        noise = float(self._config.targets.process_noise)
        return predict_detections(tracks, prepared.t, prepared.observation, self._region, noise)

"""Adapt each scan to what has been learned, and learn from each frame."""

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.cameras.learner import CameraLearner
from trackd.cameras.models import FIRST_APPEARANCE, Camera
from trackd.config import Config
from trackd.intake.sensors import Sensors
from trackd.learning.registration.estimator import Registration
from trackd.learning.sensor import SensorLearner
from trackd.measurement.evidence import (
    MOST_FOLLOWED,
    Associations,
    ConfirmedTracks,
    PredictedDetections,
    ScanEvidence,
    associate,
    predict_detections,
)
from trackd.measurement.prepared import BIASES, Appearance, PreparedScan
from trackd.messages import Event
from trackd.motion.box import BOX_STATE
from trackd.numerics.indexing import places
from trackd.state import Stateful, stored
from trackd.weighting.claims import Claims

_BUSY, _LESSON, _CYCLE = 500, 12, 96  # bound the work: of busier frames, 12 in 96 teach
_CLEAR = 0.95  # detectability, under which a miss says nothing of Pd or of hiding; plateau
_CHECK_EVERY = 10  # frames between looks for misfits; bounds the work


class Learner(Stateful):
    STATE = stored(
        sensors="sensors",
        cameras="_cameras",
        registration="_registration",
        tracks="_tracks",
        frames="_frames",
        suspected="_suspected",
        tracks_frame="_tracks_frame",
    )

    def __init__(self, config: Config, sensors: Sensors) -> None:
        self._noise, self._names = float(config.targets.process_noise), sorted(config.sensors)
        self._region = np.array(config.tracker.limits, np.float64)
        self.sensors = {
            name: SensorLearner(config, name, model)
            for name, model in zip(self._names, sensors.models, strict=True)
        }
        self._cameras = {
            name: CameraLearner(model, config.learning)
            for name, model in zip(self._names, sensors.models, strict=True)
            if isinstance(model, Camera)
        }
        self.state_size = BOX_STATE if config.in_image else 2 * len(self._region)
        self._registration = Registration(config)
        self._registers = config.learning.registration and len(self._names) > 1
        self._frames = self._tracks_frame = 0
        self._busy = False  # whether this frame is
        self._suspected: dict[str, int] = {}  # checks in a row that have found each misfit
        self.forget_tracks()

    def forget_tracks(self) -> None:
        size = self.state_size
        self._tracks = ConfirmedTracks(
            0.0, np.zeros(0, np.int64), np.zeros((0, size)), np.zeros((0, size, size))
        )

    def biases(self, sensor: str) -> Floats | None:
        """`None` if it has none."""
        biases: Floats = self._registration.biases[self._names.index(sensor)]
        return biases if any(biases.tolist()) else None

    def appearance(self, sensor: str) -> Appearance:
        camera = self._cameras.get(sensor)
        return camera.appearance.estimate if camera and camera.appearance else FIRST_APPEARANCE

    def adapt(self, prepared: PreparedScan) -> PreparedScan:
        sensor = self.sensors[prepared.name]
        if camera := self._cameras.get(prepared.name):
            prepared, self._tracks = camera.adapt(prepared, self._tracks)
        return sensor.adapt(
            prepared, self._predict(self._tracks, prepared) if sensor.needs_tracks else None
        )

    def skips(self, frame: list[PreparedScan]) -> bool:
        """Count a frame, and tell whether `learn` can be left out for it."""
        self._frames += 1
        self._busy = sum([len(prepared.rows) for prepared in frame]) > _BUSY
        if not self._resting(self._frames):
            return False
        for sensor in self.sensors.values():
            sensor.pause()
        needs_tracks = bool(self._cameras) or any(
            sensor.needs_tracks for sensor in self.sensors.values()
        )
        return not needs_tracks and self._resting(self._frames + 1)

    def learn(
        self,
        frame: list[PreparedScan],
        claims: list[Claims],
        tracks: ConfirmedTracks,
    ) -> None:
        """`claims` gives, for each scan, who made which of its rows. `tracks` are those after."""
        before, self._tracks = self._tracks, tracks
        fresh, self._tracks_frame = self._tracks_frame == self._frames - 1, self._frames
        if self._resting(self._frames) or not fresh:
            return
        confirmed = before.oldest(MOST_FOLLOWED)
        shared = [
            self._learn_from(prepared, made, before, confirmed)
            for prepared, made in zip(frame, claims, strict=True)
        ]
        if len(self.sensors) > 1:
            detected = np.any([x.row >= 0 for _, x, _ in shared], axis=0)
            for prepared, x, _ in shared:
                sensor = self.sensors[prepared.name]
                alone = sensor.close_tracks.alone(prepared.observation, x)
                sensor.detection.note_existence(confirmed.lineage[detected & alone])
        if self._registers and self._registration.learn(confirmed, shared):
            for sensor in self.sensors.values():
                sensor.forget_tracks()

    def warm_up(self, prepared: PreparedScan) -> None:
        """Load the kernels that only some scans need."""
        predicted = self._predict(self._tracks, prepared)
        if self._registers:
            self._registration.warm_up(self._tracks)
        self.sensors[prepared.name].warm_up(prepared, predicted)

    def figures(self) -> dict[str, dict[str, float]]:
        """For each sensor, by name. Biases are what is added to its position and heading."""
        return {
            name: sensor.figures()
            | (self._cameras[name].figures() if name in self._cameras else {})
            | {f"{x}_bias": b for x, b in zip(BIASES, biases, strict=True)}
            for (name, sensor), biases in zip(
                self.sensors.items(), self._registration.biases.tolist(), strict=True
            )
        }

    def misfits(self, t: float) -> list[Event]:
        """Those that have lasted. A bias looks like other faults until it has been corrected."""
        if self._frames % _CHECK_EVERY:
            return []
        found = [
            {"sensor": name, "key": key, "detail": detail}
            for name, sensor in self.sensors.items()
            for key, detail in (sensor.misfits() | self._registration.misfits(name)).items()
        ]
        before, names = self._suspected, [f"{x['sensor']} {x['key']}" for x in found]
        self._suspected = {name: before.get(name, 0) + 1 for name in names}
        lasting = (x for x, name in zip(found, names, strict=True) if self._suspected[name] > 2)
        return [Event("sensor_misfit", t, fields) for fields in lasting]

    def _resting(self, number: int) -> bool:
        return self._busy and number % _CYCLE > _LESSON

    def _learn_from(
        self,
        prepared: PreparedScan,
        made: Claims,
        before: ConfirmedTracks,
        followed: ConfirmedTracks,
    ) -> ScanEvidence:
        sensor = self.sensors[prepared.name]
        associations, false = self._associate(followed, prepared, made)
        if prepared.times is not None:  # now that the time of each track's detection is known
            associations, false = self._associate(followed, prepared, made, associations.row)
        everyone = predicted = associations.predicted
        if (before is not followed or prepared.times is not None) and (
            sensor.needs_tracks or sensor.clutter.weighs(false)
        ):
            everyone = self._predict(before, prepared)
        if camera := self._cameras.get(prepared.name):
            camera.learn_occlusion(prepared, before, associations)
            if camera.appearance and prepared.boxes:
                after = self._associate(self._tracks, prepared, made)[0]
                camera.appearance.learn(prepared.observation, prepared.boxes, after, false)
        if (share := _detectability(prepared, followed)) is not None:
            associations = associations._replace(
                predicted=predicted._replace(covered=predicted.covered & (share > _CLEAR)),
                chance=associations.chance / np.maximum(share, _CLEAR),  # as if all were clear
            )
        born, evidence = 0.0, ScanEvidence(prepared, associations, false)
        if prepared.schedule:
            first = made.lineage == prepared.tag + places(made.row, prepared.rows)
            born = float(made.probability[first].sum())
        sensor.learn(evidence, everyone, born)
        return evidence

    def _predict(self, tracks: ConfirmedTracks, prepared: PreparedScan) -> PredictedDetections:
        times, scan = _times(prepared, None), prepared.observation
        return predict_detections(tracks, times, scan, self._region, self._noise)

    def _associate(
        self, tracks: ConfirmedTracks, prepared: PreparedScan, made: Claims, row: Ints | None = None
    ) -> tuple[Associations, Floats]:
        times, scan, claims = _times(prepared, row), prepared.observation, made[2:]
        return associate(tracks, times, scan, self._region, self._noise, prepared.rows, claims)


def _times(prepared: PreparedScan, row: Ints | None) -> Floats:
    """For each track the time of its `row`, or else the scan's mean time."""
    if (age := prepared.age) is None or not len(age):
        return np.array([float(prepared.t)])
    ages = np.append(age, age.mean())
    return prepared.t - (ages[-1:] if row is None else ages[row])


def _detectability(prepared: PreparedScan, tracks: ConfirmedTracks) -> Floats | None:
    """What multiplies the Pd of each track, if anything does."""
    share = None
    if prepared.detectability is not None:
        share = prepared.detectability(tracks.mean[:, : prepared.observation.axes])
    if prepared.occlusion is not None:
        shown = prepared.occlusion(tracks.states_at(prepared.t), tracks.lineage)
        share = shown if share is None else share * shown
    return share

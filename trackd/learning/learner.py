"""Adapt each scan to what has been learned, and learn from each frame."""

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.cameras.boxes import Appearance, boxes_of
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
from trackd.measurement.model import BIASES
from trackd.measurement.modelled import ModelledScan
from trackd.messages import Misfit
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
            name: CameraLearner(model, config.learning.in_effect())
            for name, model in zip(self._names, sensors.models, strict=True)
            if isinstance(model, Camera)
        }
        self.state_size = BOX_STATE if config.in_image else 2 * len(self._region)
        self._registration = Registration(config)
        self._registers = config.learning.in_effect().registration and len(self._names) > 1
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

    def adapt(self, scan: ModelledScan) -> ModelledScan:
        sensor = self.sensors[scan.look.name]
        if camera := self._cameras.get(scan.look.name):
            scan, self._tracks = camera.adapt(scan, self._tracks)
        return sensor.adapt(
            scan, self._predict(self._tracks, scan) if sensor.needs_tracks else None
        )

    def skips(self, frame: list[ModelledScan]) -> bool:
        """Count a frame, and tell whether `learn` can be left out for it."""
        self._frames += 1
        self._busy = sum([len(scan.detections.rows) for scan in frame]) > _BUSY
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
        frame: list[ModelledScan],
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
            self._learn_from(scan, made, before, confirmed)
            for scan, made in zip(frame, claims, strict=True)
        ]
        if len(self.sensors) > 1:
            detected = np.any([x.row >= 0 for _, x, _ in shared], axis=0)
            for scan, x, _ in shared:
                sensor = self.sensors[scan.look.name]
                alone = sensor.close_tracks.alone(scan.observation, x)
                sensor.detection.note_existence(confirmed.lineage[detected & alone])
        if self._registers and self._registration.learn(confirmed, shared):
            for sensor in self.sensors.values():
                sensor.forget_tracks()

    def warm_up(self, scan: ModelledScan) -> None:
        """Load the kernels that only some scans need."""
        predicted = self._predict(self._tracks, scan)
        if self._registers:
            self._registration.warm_up(self._tracks)
        self.sensors[scan.look.name].warm_up(scan, predicted)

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

    def misfits(self) -> list[Misfit]:
        """Those that have lasted. A bias looks like other faults until it has been corrected."""
        if self._frames % _CHECK_EVERY:
            return []
        found = [
            Misfit(name, key, detail)
            for name, sensor in self.sensors.items()
            for key, detail in (sensor.misfits() | self._registration.misfits(name)).items()
        ]
        before, names = self._suspected, [f"{x.sensor} {x.key}" for x in found]
        self._suspected = {name: before.get(name, 0) + 1 for name in names}
        return [x for x, name in zip(found, names, strict=True) if self._suspected[name] > 2]

    def _resting(self, number: int) -> bool:
        return self._busy and number % _CYCLE > _LESSON

    def _learn_from(
        self,
        scan: ModelledScan,
        made: Claims,
        before: ConfirmedTracks,
        followed: ConfirmedTracks,
    ) -> ScanEvidence:
        sensor = self.sensors[scan.look.name]
        associations, false = self._associate(followed, scan, made)
        if (
            scan.detections.times is not None
        ):  # now that the time of each track's detection is known
            associations, false = self._associate(followed, scan, made, associations.row)
        everyone = predicted = associations.predicted
        if (before is not followed or scan.detections.times is not None) and (
            sensor.needs_tracks or sensor.clutter.weighs(false)
        ):
            everyone = self._predict(before, scan)
        if camera := self._cameras.get(scan.look.name):
            camera.learn_occlusion(scan, before, associations)
            if camera.appearance:
                after = self._associate(self._tracks, scan, made)[0]
                camera.appearance.learn(scan.observation, boxes_of(scan.detections), after, false)
        if (share := _detectability(scan, followed)) is not None:
            associations = associations._replace(
                predicted=predicted._replace(covered=predicted.covered & (share > _CLEAR)),
                chance=associations.chance / np.maximum(share, _CLEAR),  # as if all were clear
            )
        born, evidence = 0.0, ScanEvidence(scan, associations, false)
        if scan.look.exposure.is_slice:
            first = made.lineage == scan.detections.tag + places(made.row, scan.detections.rows)
            born = float(made.probability[first].sum())
        sensor.learn(evidence, everyone, born)
        return evidence

    def _predict(self, tracks: ConfirmedTracks, scan: ModelledScan) -> PredictedDetections:
        times = _times(scan, None)
        return predict_detections(tracks, times, scan.observation, self._region, self._noise)

    def _associate(
        self, tracks: ConfirmedTracks, scan: ModelledScan, made: Claims, row: Ints | None = None
    ) -> tuple[Associations, Floats]:
        times, (observation, rows, *_) = _times(scan, row), scan.detections
        return associate(tracks, times, observation, self._region, self._noise, rows, made[2:])


def _times(scan: ModelledScan, row: Ints | None) -> Floats:
    """For each track the time of its `row`, or else the scan's mean time."""
    if (age := scan.detections.age) is None or not len(age):
        return np.array([float(scan.look.t)])
    ages = np.append(age, age.mean())
    return scan.look.t - (ages[-1:] if row is None else ages[row])


def _detectability(scan: ModelledScan, tracks: ConfirmedTracks) -> Floats | None:
    """What multiplies the Pd of each track, if anything does."""
    belief = scan.belief
    if not (belief.falloff or belief.shadows or belief.occlusion):
        return None
    share = belief.factor_at(tracks.mean[:, : scan.observation.axes])
    if belief.occlusion:
        share = share * belief.occlusion(tracks.states_at(scan.look.t), tracks.lineage)
    return np.asarray(share)

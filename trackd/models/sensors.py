"""The configured sensors: check their scans, and turn them into observations."""

import math
import reprlib
from functools import partial
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.config import Config, Sensor
from trackd.messages import Pose, Scan, ScanRejected
from trackd.models.counts import LogLaw, against_poisson, mean_of
from trackd.models.coverage import HALF_ANGLE, REACH, region_measure
from trackd.models.measurement import BEARING, POSITION, RANGE_BEARING, Observation
from trackd.models.terrain import Field, Terrain
from trackd.state import State, Stateful

_KINDS = {"position": POSITION, "range-bearing": RANGE_BEARING, "bearing": BEARING}
_FEWEST_FALSE_ALARMS = 1e-6  # weights are divided by the clutter, so it cannot be zero
_HIGHEST_DETECTION = 1 - 1e-6  # a miss must stay possible


class Look(NamedTuple):
    """One scan, ready for a filter."""

    t: float
    sensor: int
    scan: Observation
    footprints: Floats  # (sensors, 6), each as of its last scan
    starts_tracks: bool
    name: str
    ids: list[str | int] | None
    tag: int  # a lineage that starts at detection m is tag + m
    rows: Ints  # of each detection in the scan as it was sent
    detectability: Field | None  # multiplies the detection probability
    clutter_law: LogLaw | None  # None is Poisson
    depletes: bool = True  # whether a miss is evidence


class SensorModel:
    def __init__(self, settings: Sensor, region: Floats) -> None:
        self.settings, self._region = settings, region
        self.kind = _KINDS[settings.kind]
        angle = settings.radians_per_unit
        units = {"bearing": -angle if settings.compass else angle, "elevation": angle}
        self._units = np.array([units.get(column, 1.0) for column in settings.columns])
        self._bearing = None if self.kind == POSITION else settings.columns.index("bearing")
        self.noise = np.diag((np.array(settings.noise) * self._units) ** 2)
        law = settings.false_alarm_law
        self.false_alarms = max(mean_of(settings.false_alarms, law), _FEWEST_FALSE_ALARMS)
        self.clutter_law = None if law is None else partial(against_poisson, self.false_alarms, law)
        self.footprint = self._footprint(Pose())
        self._volume = self._measure(self.footprint)

    def observe(self, scan: Scan) -> Observation:
        settings = self.settings
        footprint, volume = self.footprint, self._volume
        if scan.pose is not None:
            footprint = self._footprint(scan.pose)
            volume = self._measure(footprint)
        z = scan.z.reshape(-1, len(self._units)) * self._units
        if self._bearing is not None:
            z[:, self._bearing] = (z[:, self._bearing] + math.pi) % math.tau - math.pi
        if scan.cov is None:
            noise = np.repeat(self.noise[None], len(z), axis=0)
        else:
            noise = scan.cov * np.outer(self._units, self._units)
        return Observation(
            kind=self.kind,
            axes=len(self._region),
            footprint=footprint,
            z=z,
            noise=noise,
            clutter=np.full(len(z), self.false_alarms / volume),
            detection_probability=min(settings.detection_probability, _HIGHEST_DETECTION),
        )

    def _footprint(self, pose: Pose) -> Floats:
        settings, angle = self.settings, self.settings.radians_per_unit
        position = [*(settings.position or ()), 0.0, 0.0, 0.0][:3]
        if pose.position is not None:
            position[: len(pose.position)] = pose.position
        heading = (settings.heading if pose.heading is None else pose.heading) * angle
        if settings.compass:
            heading = math.pi / 2 - heading
        view = math.tau if settings.field_of_view is None else settings.field_of_view * angle
        half_angle = math.pi if view > 6.28 else view / 2
        return np.array([*position, heading, settings.max_range or math.inf, half_angle])

    def _measure(self, footprint: Floats) -> float:
        """The size of the coverage in the sensor's own coordinates."""
        axes = len(self._units) + (self.kind == BEARING)
        power = {POSITION: axes, RANGE_BEARING: 1, BEARING: 0}[self.kind]
        angles = 2 * footprint[HALF_ANGLE] * (1 if axes == 2 else 2 if power == 3 else math.pi)
        reach = footprint[REACH]
        if math.isinf(reach):
            if self.kind == POSITION and footprint[HALF_ANGLE] == math.pi:
                return float(np.prod(self._region[:, 1] - self._region[:, 0]))
            if volume := region_measure(self._region, footprint, axes, power):
                return volume
            reach = np.ptp(self._region)  # it faces away from the region: any scale will do
        return float(angles * (reach**power / power if power else 1.0))


class Sensors(Stateful):
    """All sensors of a config, by name."""

    def __init__(self, config: Config) -> None:
        region = np.array(config.tracker.region, np.float64)
        self.names = sorted(config.sensors)
        self._index = {name: index for index, name in enumerate(self.names)}
        self.models = [SensorModel(config.sensors[name], region) for name in self.names]
        self.footprints = np.array([model.footprint for model in self.models])
        self._terrain = Terrain(config)
        self._only_bearings = all(model.kind == BEARING for model in self.models)

    def capture(self) -> State:
        return {"footprints": dict(zip(self.names, self.footprints, strict=True))}

    def restore(self, state: State) -> None:
        saved, sensors = state["footprints"], zip(self.names, self.models, strict=True)
        self.footprints = np.array([saved.get(name, model.footprint) for name, model in sensors])

    def check(self, scan: Scan) -> None:
        """Raise `ScanRejected` unless the scan fits a configured sensor."""
        if scan.sensor not in self._index:
            detail = f"no sensor {reprlib.repr(scan.sensor)} in the config, which has"
            raise ScanRejected("unknown_sensor", f"{detail} {reprlib.repr(self.names)}")
        columns = self.models[self._index[scan.sensor]].settings.columns
        if len(scan.z) and scan.z.shape[1] != len(columns):
            detail = f"rows of 'z' must be [{', '.join(columns)}], not {scan.z.shape[1]} numbers"
            raise ScanRejected("wrong_shape", detail)

    def look(self, scan: Scan) -> Look:
        index = self._index[scan.sensor]
        model = self.models[index]
        rows = _canonical_order(scan.z)
        observation = model.observe(scan).take(rows)
        self.footprints = self.footprints.copy()
        self.footprints[index] = observation.footprint
        starts = model.settings.starts_tracks
        if starts is None:
            starts = model.kind != BEARING or self._only_bearings
        detectability = self._terrain.detectability(scan.sensor, observation.footprint)
        about = scan.sensor, scan.ids, scan.tag, rows, detectability, model.clutter_law
        return Look(scan.t, index, observation, self.footprints, starts, *about)


def _canonical_order(z: Floats) -> Ints:
    """Sorted, so that no result depends on the order in which a scan lists its detections."""
    if len(z) < 2:
        return np.arange(len(z))
    order = np.argsort(z[:, 0])
    ties = np.diff(z[order, 0]) == 0
    return np.lexsort(z.T[::-1]) if ties.any() else order

"""The configured sensors: check their scans, and turn them into observations."""

import math
import reprlib

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.cameras.models import FIRST_APPEARANCE, Camera, GroundCamera, ImageCamera
from trackd.config import Config
from trackd.measurement.geometry import Observation
from trackd.measurement.globe import Globe
from trackd.measurement.model import SensorModel
from trackd.measurement.prepared import TIME, Appearance, PreparedScan
from trackd.measurement.range_rate import RangeRates, SensorVelocity
from trackd.measurement.zones import Zones
from trackd.messages import Names, Scan, ScanRejected
from trackd.numerics.indexing import break_ties
from trackd.state import State, Stateful
from trackd.text import plain_label


class Sensors(Stateful):
    """All sensors of a config, by name."""

    def __init__(self, config: Config) -> None:
        region = np.array(config.tracker.limits, np.float64)
        self.names = sorted(config.sensors)
        self._index = {name: index for index, name in enumerate(self.names)}
        self._globe = Globe(config.tracker.origin) if config.tracker.origin else None
        self._columns = {name: sensor.columns for name, sensor in config.sensors.items()}
        self.models = [_model(config, name, region, self._globe) for name in self.names]
        self.footprints = np.array([model.footprint for model in self.models])
        self._zones, self._speed = Zones(config), config.targets.speed
        self._velocities: dict[str, SensorVelocity] = {}
        self.zones = self._zones.polygons
        self._only_bearings = not any(model.kind.locates for model in self.models)

    def capture(self) -> State:
        footprints = dict(zip(self.names, self.footprints, strict=True))
        return {"footprints": footprints, "velocities": self._velocities}

    def restore(self, state: State) -> None:
        saved, sensors = state["footprints"], zip(self.names, self.models, strict=True)
        self.footprints = np.array([saved.get(name, model.footprint) for name, model in sensors])
        self._velocities = dict(state.get("velocities", {}))

    def model_of(self, name: str) -> SensorModel:
        return self.models[self._index[name]]

    def grounds(self) -> dict[int, Floats]:
        """By sensor, the corners of the ground that each calibrated camera sees now."""
        cameras = ((n, x) for n, x in enumerate(self.models) if isinstance(x, GroundCamera))
        return {n: camera.ground_in_view(self.footprints[n]) for n, camera in cameras}

    def check(self, scan: Scan) -> None:
        """Raise `ScanRejected` unless the scan fits a configured sensor."""
        if scan.sensor not in self._index:
            detail = f"no sensor {reprlib.repr(scan.sensor)} in the config, which has"
            raise ScanRejected("unknown_sensor", f"{detail} {reprlib.repr(self.names)}")
        columns = self._columns[scan.sensor]
        if len(scan.z) and scan.z.shape[1] != len(columns):
            detail = f"rows of 'z' must be [{', '.join(columns)}], not {scan.z.shape[1]} numbers"
            raise ScanRejected("wrong_shape", detail)
        if isinstance(model := self.model_of(scan.sensor), Camera):
            model.check(scan)
        site = scan.pose.site if scan.pose else None
        if site and self._globe is None:
            raise ScanRejected("malformed", "'pose.site' needs tracker.origin in the config")
        places = [site[:2]] if site else []
        if columns[0] == "latitude" and len(scan.z):
            places.append(tuple(np.abs(scan.z[:, :2]).max(axis=0)))
        if any(abs(latitude) > 90 or abs(longitude) > 360 for latitude, longitude in places):
            raise ScanRejected("malformed", "a place must be [latitude, longitude] in degrees")

    def prepare(
        self, scan: Scan, biases: Floats | None = None, appearance: Appearance = FIRST_APPEARANCE
    ) -> PreparedScan:
        if not isinstance(camera := self.model_of(scan.sensor), Camera):
            return self._prepare(scan, biases)
        points, boxes = camera.points(scan, appearance)
        prepared = self._prepare(points, biases, boxes.corners)
        return camera.completed(prepared, boxes.take(prepared.rows))

    def _prepare(
        self, scan: Scan, biases: Floats | None, boxes: Floats | None = None
    ) -> PreparedScan:
        index = self._index[scan.sensor]
        model = self.models[index]
        observation, volume = model.observe(scan, biases)
        if boxes is None:
            rows = _distinct_rows(observation.z, scan)
        else:
            rows = _distinct_rows(np.column_stack([observation.z[:, 0], boxes]), scan)
            rows = rows[np.isfinite(observation.z[rows, 0])]
        if model.settings.min_score is not None and scan.score is not None:
            rows = rows[scan.score[rows] >= model.settings.min_score]
        if model.settings.classes is not None and scan.classes is not None:
            wanted = {str(plain_label(x)) for x in model.settings.classes}
            rows = rows[
                np.array([str(plain_label(scan.classes[row])) in wanted for row in rows], np.bool_)
            ]
        rows = self._zones.not_ignored(scan.sensor, observation, rows)
        observation = observation.take(rows)
        score = None if scan.score is None else scan.score[rows]
        if observation.footprint.tobytes() != self.footprints[index].tobytes():
            self.footprints = self.footprints.copy()
            self.footprints[index] = observation.footprint
        starts = model.settings.starts_tracks
        if starts is None:
            starts = model.kind.locates or self._only_bearings
        return PreparedScan(
            t=scan.t,
            sensor=index,
            observation=observation,
            footprints=self.footprints,
            starts_tracks=starts,
            name=scan.sensor,
            ids=scan.ids,
            tag=scan.tag,
            rows=rows,
            detectability=self._zones.detectability(scan.sensor, observation.footprint),
            clutter_law=model.clutter_law,
            uniform=1 / volume,
            score=score,
            age=_ages(scan, rows, 0.0 if biases is None else biases[TIME]),
            times=scan.times,
            classes=_some(scan.classes, rows),
            identities=_some(scan.ids, rows) if model.settings.identifies else None,
            range_rate=self._range_rates(scan, observation, rows),
            shadow=self._zones.shadow(scan.sensor),
        )

    def _range_rates(self, scan: Scan, observation: Observation, rows: Ints) -> RangeRates | None:
        sigma = self.model_of(scan.sensor).settings.range_rate_noise
        if sigma is None:
            return None
        own = SensorVelocity.at_rest()
        if scan.pose and (scan.pose.position or scan.pose.site):
            site = self.model_of(scan.sensor).footprint_at(scan.pose)[:3]
            own = SensorVelocity.following(self._velocities.get(scan.sensor), scan.t, site)
            self._velocities = self._velocities | {scan.sensor: own}
        if scan.range_rate is None or math.isinf(own.variance):
            return None
        return RangeRates.of(observation, scan.range_rate[rows], sigma, own, self._speed)


def _model(config: Config, name: str, region: Floats, globe: Globe | None) -> SensorModel:
    settings = config.sensors[name]
    if settings.calibrated:
        return GroundCamera(settings, region, globe, config.tracker.region is not None)
    return (
        ImageCamera(settings, region) if config.in_image else SensorModel(settings, region, globe)
    )


def _ages(scan: Scan, rows: Ints, clock: float) -> Floats | None:
    if scan.times is not None:
        return np.asarray(scan.t - scan.times[rows] - clock)
    return np.full(len(rows), -clock) if clock else None


def _some(names: Names | None, rows: Ints) -> Names | None:
    return None if names is None else [plain_label(names[row]) for row in rows.tolist()]


def _distinct_rows(z: Floats, scan: Scan) -> Ints:
    """Sorted, so that no result depends on the order in which a scan lists its detections.

    Rows that are exactly equal are one detection, with the best of their scores, unless their
    ids, classes, times or range rates tell them apart.
    """
    if len(z) < 2:
        return np.arange(len(z))
    if break_ties(z, order := z[:, 0].argsort()):
        return order
    if scan.ids is not None:
        z = np.column_stack([z, np.unique(list(map(str, scan.ids)), return_inverse=True)[1]])
    if scan.classes is not None:
        z = np.column_stack([z, np.unique(list(map(str, scan.classes)), return_inverse=True)[1]])
    z = np.column_stack([z, *(x for x in (scan.times, scan.range_rate) if x is not None)])
    z = np.nan_to_num(z)
    order = np.lexsort([*([] if scan.score is None else [-scan.score]), *z.T[::-1]])
    return np.asarray(order[np.append(True, (z[order[1:]] != z[order[:-1]]).any(axis=1))])

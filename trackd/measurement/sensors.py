"""The configured sensors: check their scans, and turn them into observations."""

import math
import reprlib
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.config import Config, Sensor
from trackd.measurement.coverage import region_measure
from trackd.measurement.geometry import CODES, Observation, locates
from trackd.measurement.globe import Globe
from trackd.measurement.places import as_seen, seen_from
from trackd.measurement.range_rate import RangeRates, SensorVelocity
from trackd.measurement.zones import Field, Zones
from trackd.messages import Names, Pose, Scan, ScanRejected
from trackd.numerics.counts import LogLaw, against_poisson, mean_of
from trackd.sensors.kind import HALF_ANGLE, REACH
from trackd.state import State, Stateful
from trackd.text import plain_label

_FEWEST_FALSE_ALARMS = 1e-6  # weights are divided by the clutter, so it cannot be zero
HIGHEST_DETECTION = 1 - 1e-6  # a miss must stay possible
SPELL_PERIODS = 3.0 ** np.arange(1, 7)  # mean lengths of spells out of sight: a tail like 1 / t
BRIEF_SPELLS = 2  # of those kinds, the first, are as brief as passing behind something
# What is added to a sensor's position and heading, taken from its ranges, and added to its times.
BIASES = ("x", "y", "heading", "range", "time")
X, Y, TURN, RANGE, TIME = range(len(BIASES))


class Schedule(NamedTuple):
    """When a sensor that reports piecemeal should have reported a target."""

    since: float  # it stands for the time from this to its own
    revisit: float
    sweeps: bool  # once per `revisit`; else each target has its own rate


class PreparedScan(NamedTuple):
    """One scan, ready for a filter."""

    t: float
    sensor: int
    observation: Observation
    footprints: Floats  # (sensors, 6), each as of its last scan
    starts_tracks: bool
    name: str
    ids: Names | None
    tag: int  # a lineage that starts at detection m is tag + m
    rows: Ints  # of each detection in the scan as it was sent
    detectability: Field | None  # multiplies the detection probability
    clutter_law: LogLaw | None  # None is Poisson
    uniform: float  # the density of one false alarm that is spread over the coverage
    score: Floats | None
    hiding: Floats | None = None  # time in each kind of spell out of its sight, against none
    shadow: Field | None = None  # the part of the detectability that is due to zones
    age: Floats | None = None  # (detections,) seconds by which each was made before `t`
    birth_weight: Floats | None = None  # (detections,) multiplies the odds of a birth there
    real_odds: Floats | None = None  # (detections,) log odds that what persists so is a target
    unresolved: tuple[Ints, Floats] | None = None  # lineages in order, and factors on their Pd
    times: Floats | None = None  # of each row of the scan as it was sent
    classes: Names | None = None  # (detections,)
    identities: Names | None = None  # (detections,) from a sensor that identifies
    range_rate: RangeRates | None = None
    schedule: Schedule | None = None  # None for a whole scan
    looks: float = 1.0  # how many looks at each target it stands for, on average
    sources_known: bool = False  # whether its clutter includes false sources that persist
    may_hide: bool = False  # whether targets may be hidden at all
    redundancy: float = 1.0  # scans that say as much as one with independent errors
    depletes: bool = True  # whether a miss is evidence

    @property
    def only_sharpens(self) -> bool:
        return not locates(self.observation.kind) and not self.starts_tracks

    def as_empty_looks(self) -> "PreparedScan":
        """One empty scan that is as likely for a target as `looks` of them."""
        pd = 1 - (1 - self.observation.detection_probability) ** self.looks
        pd = min(max(pd, 1e-12), HIGHEST_DETECTION)
        return self._replace(observation=self.observation._replace(detection_probability=pd))


class SensorModel:
    def __init__(self, settings: Sensor, region: Floats, globe: Globe | None) -> None:
        self.settings, self._region, self._globe = settings, region, globe
        self.kind = settings.geometry
        angle = settings.radians_per_unit
        units = {"bearing": -angle if settings.compass else angle, "elevation": angle}
        self._units = np.array([units.get(column, 1.0) for column in settings.columns])
        self._bearing = self.kind.bearing_column
        self.noise = np.diag((np.array(settings.noise) * self._units) ** 2)
        law = settings.false_alarm_law
        self.false_alarms = max(mean_of(settings.false_alarms, law), _FEWEST_FALSE_ALARMS)
        self.clutter_law = None if law is None else partial(against_poisson, self.false_alarms, law)
        self.footprint = self.footprint_at(Pose())
        self.volume = self._measure(self.footprint)

    def observe(
        self, scan: Scan, biases: Floats | None, sized: bool = True
    ) -> tuple[Observation, float]:
        """The scan corrected for its biases, and if `sized` the size of its coverage."""
        settings = self.settings
        footprint, volume = self.footprint, self.volume
        if scan.pose is not None:
            footprint = self.footprint_at(scan.pose)
            volume = self._measure(footprint) if sized else volume
        z = scan.z.reshape(-1, len(self._units)) * self._units
        if self._globe and self.kind.on_globe and len(z):
            z = self._globe.to_plane(z) - footprint[: z.shape[1]]
        if biases is not None and biases.any():
            footprint = footprint + np.array([biases[X], biases[Y], 0, biases[TURN], 0, 0])
            z[:, 0] -= biases[RANGE]
        if self._bearing >= 0:
            z[:, self._bearing] = (z[:, self._bearing] + math.pi) % math.tau - math.pi
        if scan.cov is None:
            noise = np.repeat(self.noise[None], len(z), axis=0)
        else:
            noise = scan.cov * np.outer(self._units, self._units)
        observation = Observation(
            kind=CODES[self.kind.name],
            axes=len(self._region),
            footprint=footprint,
            z=z,
            noise=noise,
            clutter=np.full(len(z), self.false_alarms / volume),
            detection_probability=min(settings.detection_probability, HIGHEST_DETECTION),
        )
        return observation, volume

    def reposed(self, scan: Scan, pose: Pose | None) -> Scan:
        """The scan that would have been made from another pose: z' = h'(h^-1(z)), R' = J R J'."""
        if self.kind.on_globe:
            return scan
        own = self.observe(scan, None, sized=False)[0]
        z, noise = seen_from(own, own._replace(footprint=self.footprint_at(pose or Pose())))
        units = self._units
        return replace(scan, z=z / units, cov=noise / np.outer(units, units), pose=pose)

    def row_at_centre(self) -> Floats:
        """The `z` of one detection in the middle of the region."""
        centre = np.append(self._region.mean(axis=1), 0.0)[None, :3]
        if self._globe and self.kind.on_globe:
            return np.column_stack([*self._globe.to_globe(centre[:, :2]), centre[:, 2]])[
                :, : len(self._units)
            ]
        observation = self.observe(Scan("", 0.0, np.zeros((0, len(self._units)))), None)[0]
        return np.asarray(as_seen(observation, centre + 1e-3)[:, : len(self._units)] / self._units)

    def footprint_at(self, pose: Pose) -> Floats:
        settings, angle = self.settings, self.settings.radians_per_unit
        position = [*(settings.position or ()), 0.0, 0.0, 0.0][:3]
        site = pose.site or (None if pose.position else settings.site)
        if self._globe and site:
            position[: len(site)] = self._globe.to_plane([site])[0].tolist()
        if pose.position is not None:
            position[: len(pose.position)] = pose.position
        heading = (settings.heading if pose.heading is None else pose.heading) * angle
        if settings.compass:
            heading = (
                math.pi / 2 - heading + (self._globe.north(site) if self._globe and site else 0)
            )
        if self.kind.on_globe:
            heading = 0.0
        view = math.tau if settings.field_of_view is None else settings.field_of_view * angle
        half_angle = math.pi if view > 6.28 else view / 2
        return np.array([*position, heading, settings.max_range or math.inf, half_angle])

    def _measure(self, footprint: Floats) -> float:
        """The size of the coverage in the sensor's own coordinates."""
        axes = len(self._units) + (not self.kind.locates)
        power = self.kind.coverage_power(axes)
        angles = 2 * footprint[HALF_ANGLE] * (1 if axes == 2 else 2 if power == 3 else math.pi)
        reach = footprint[REACH]
        if math.isinf(reach):
            if power == axes and footprint[HALF_ANGLE] == math.pi:
                return float(np.prod(self._region[:, 1] - self._region[:, 0]))
            if volume := region_measure(self._region, footprint, axes, power):
                return volume
            reach = np.ptp(self._region)  # it faces away from the region: any scale will do
        return float(angles * (reach**power / power if power else 1.0))


class Sensors(Stateful):
    """All sensors of a config, by name."""

    def __init__(self, config: Config) -> None:
        region = np.array(config.tracker.limits, np.float64)
        self.names = sorted(config.sensors)
        self._index = {name: index for index, name in enumerate(self.names)}
        self._globe = Globe(config.tracker.origin) if config.tracker.origin else None
        self.models = [
            SensorModel(config.sensors[name], region, self._globe) for name in self.names
        ]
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

    def check(self, scan: Scan) -> None:
        """Raise `ScanRejected` unless the scan fits a configured sensor."""
        if scan.sensor not in self._index:
            detail = f"no sensor {reprlib.repr(scan.sensor)} in the config, which has"
            raise ScanRejected("unknown_sensor", f"{detail} {reprlib.repr(self.names)}")
        columns = self.model_of(scan.sensor).settings.columns
        if len(scan.z) and scan.z.shape[1] != len(columns):
            detail = f"rows of 'z' must be [{', '.join(columns)}], not {scan.z.shape[1]} numbers"
            raise ScanRejected("wrong_shape", detail)
        site = scan.pose.site if scan.pose else None
        if site and self._globe is None:
            raise ScanRejected("malformed", "'pose.site' needs tracker.origin in the config")
        places = [site[:2]] if site else []
        if columns[0] == "latitude" and len(scan.z):
            places.append(tuple(np.abs(scan.z[:, :2]).max(axis=0)))
        if any(abs(latitude) > 90 or abs(longitude) > 360 for latitude, longitude in places):
            raise ScanRejected("malformed", "a place must be [latitude, longitude] in degrees")

    def prepare(self, scan: Scan, biases: Floats | None = None) -> PreparedScan:
        index = self._index[scan.sensor]
        model = self.models[index]
        observation, volume = model.observe(scan, biases)
        rows = _distinct_rows(observation.z, scan)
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
    first = z[:, 0].copy()
    first = first[order := first.argsort()]
    if not (first[1:] == first[:-1]).any():
        return order
    if scan.ids is not None:
        z = np.column_stack([z, np.unique(list(map(str, scan.ids)), return_inverse=True)[1]])
    if scan.classes is not None:
        z = np.column_stack([z, np.unique(list(map(str, scan.classes)), return_inverse=True)[1]])
    z = np.column_stack([z, *(x for x in (scan.times, scan.range_rate) if x is not None)])
    z = np.nan_to_num(z)
    order = np.lexsort([*([] if scan.score is None else [-scan.score]), *z.T[::-1]])
    return np.asarray(order[np.append(True, (z[order[1:]] != z[order[:-1]]).any(axis=1))])

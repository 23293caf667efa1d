"""A scan with all that a filter needs to know of it and of its sensor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.measurement.geometry import Observation, locates
from trackd.measurement.range_rate import RangeRates
from trackd.measurement.sizes import Sizes
from trackd.measurement.zones import Field
from trackd.messages import Names
from trackd.numerics.counts import LogLaw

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


class Appearance(NamedTuple):
    """What a calibrated camera's boxes are like."""

    noise: Floats  # (2,) of the upright edges and of the level ones, as shares of a box's scale
    usual: Floats  # (2,) the mean log height and log radius of its targets, in metres
    variance: Floats  # (2,) of those


class Boxes(NamedTuple):
    corners: Floats  # (detections, 4)
    shape: Floats  # (detections, 2) width and height, or on the ground log height and log radius
    variance: Floats  # (detections, 2) of those
    appearance: Appearance  # under which they were read

    def take(self, rows: Ints) -> "Boxes":
        return Boxes(self.corners[rows], self.shape[rows], self.variance[rows], self.appearance)


class Shake(NamedTuple):
    """How far the whole image has moved since the camera's last scan."""

    shift: Floats  # (2,)
    variance: Floats  # (2,)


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
    boxes: Boxes | None = None
    sizes: Sizes | None = None  # where the targets' states have them
    occlusion: Callable[[Floats, Ints], Floats] | None = None  # on Pd, by state and lineage
    shake: Shake | None = None

    @property
    def only_sharpens(self) -> bool:
        return not locates(self.observation.kind) and not self.starts_tracks

    @property
    def is_plain(self) -> bool:
        """Whether it is a whole scan whose detections have nothing but their places."""
        return self.real_odds is None and not (self.schedule or self.identities or self.classes)

    def as_empty_looks(self) -> "PreparedScan":
        """One empty scan that is as likely for a target as `looks` of them."""
        pd = 1 - (1 - self.observation.detection_probability) ** self.looks
        pd = min(max(pd, 1e-12), HIGHEST_DETECTION)
        return self._replace(observation=self.observation._replace(detection_probability=pd))

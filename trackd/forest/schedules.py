"""When a sensor that reports piecemeal was due to report each leaf's target.

A miss is evidence only where and when the sensor looked. A sweep passes a target once per turn, so
a leaf is missed when a turn and a little have gone by since its last plot, and again each turn
after. That equals one scan per turn, without knowing where the beam points. For a sensor of single
targets, each leaf learns its own usual gap between reports: see `gaps`.
"""

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.config import Config
from trackd.forest.arrays import Forest
from trackd.forest.gaps import FIRST, MOVING, STILL, GapLaw
from trackd.forest.leaf_values import LeafValues, heaviest, inherited
from trackd.forest.prediction import Prediction
from trackd.measurement.gating import Pairs
from trackd.measurement.reports import LATE
from trackd.measurement.sensors import PreparedScan, Schedule
from trackd.state import stored

_SOONEST = 0.5  # turns between two plots of one target, which may circle the sensor
_FOLLOWING = 0.4  # how far a leaf's usual gap moves toward each new one, in logs
_SLOW = 0.15  # of `targets.speed`, under which a target reports as a still one does
# For each leaf: its last report, or its start; whether it has had one; its usual gap, or 0;
# whether it is this sensor's to end, which it is until another detects it; and its kind of gap.
_LAST, _REPORTED, _GAP, _OWN, _KIND = range(5)


class Schedules(LeafValues):
    STATE = stored(values="_values", laws="_laws")

    def __init__(self, config: Config) -> None:
        names = [name for name, sensor in config.sensors.items() if sensor.piecemeal]
        self._values: dict[str, Floats] = {}
        self._laws = {name: GapLaw(config.learning.enabled) for name in names}
        self._axes, self._slow = config.tracker.dimensions, _SLOW * config.targets.speed

    def due(self, leaves: Prediction, prepared: PreparedScan, schedule: Schedule) -> Prediction:
        """With each leaf's chance of a report in this slice of time."""
        if prepared.name not in self._values:
            self._values[prepared.name] = np.tile(
                _unreported(schedule.since), (len(leaves.mass), 1)
            )
        values = self._values[prepared.name]
        ages = np.array([[schedule.since], [prepared.t]]) - values[:, _LAST]
        if schedule.sweeps:
            before, now = np.floor(np.maximum(ages / schedule.revisit - LATE, 0))
            return leaves._replace(seen=1 - (1 - leaves.seen) ** (now - before))
        usual = np.where(values[:, _GAP] > 0, values[:, _GAP], schedule.revisit)
        hazard = self._laws[prepared.name].hazard(values[:, _KIND].astype(np.int64), ages / usual)
        pd, own = prepared.observation.detection_probability, values[:, _OWN] > 0
        # Against one report per `revisit`, for which the false alarms and the births are given.
        rate = np.where(values[:, _REPORTED] > 0, hazard / (pd * max(prepared.looks, 1e-9)), 1.0)
        detectability = rate if leaves.detectability is None else rate * leaves.detectability
        seen = np.minimum(leaves.seen / pd, 1.0) * hazard * own
        return leaves._replace(seen=seen, detectability=detectability)

    def factors(self, prepared: PreparedScan, pairs: Pairs) -> Floats | None:
        if not (prepared.schedule and prepared.schedule.sweeps) or prepared.times is None:
            return None
        values = self._values[prepared.name][pairs.rows()]
        gap = np.abs(prepared.times[prepared.rows[pairs.detection]] - values[:, _LAST])
        return np.where(
            (gap < _SOONEST * prepared.schedule.revisit) & (values[:, _REPORTED] > 0), 0.0, 1.0
        )

    def follow(self, ancestor: Ints, row: Ints, prepared: PreparedScan) -> None:
        for name, before in self._values.items():
            values = self._values[name] = inherited(
                before, _unreported(prepared.t), ancestor, row, False
            )
            if name != prepared.name:
                values[row >= 0, _OWN] = 0.0

    def note_reports(self, forest: Forest, row: Ints, prepared: PreparedScan) -> None:
        """After `follow`, for a slice: the leaves that have just had a report."""
        if prepared.schedule is None or prepared.times is None:
            return
        leaf, values = np.flatnonzero(row >= 0), self._values[prepared.name]
        (last, reported, usual, _, kind), t = (
            values[leaf].T,
            prepared.times[prepared.rows[row[leaf]]],
        )
        gap = (t - last) * reported
        counted, revisit = gap > 0, prepared.schedule.revisit
        if not prepared.schedule.sweeps:
            relative = (gap / np.where(usual > 0, usual, revisit))[counted]
            weight = forest.probability[leaf[counted]]
            self._laws[prepared.name].learn(kind[counted].astype(np.int64), relative, weight)
        share = np.where(usual > 0, _FOLLOWING, 1.0) * counted
        usual = usual ** (1 - share) * np.maximum(gap, 1e-9) ** share
        velocity = np.einsum(
            "nk,nki->ni",
            forest.beliefs.mode[leaf],
            forest.beliefs.mean[leaf, :, self._axes : 2 * self._axes],
        )
        kind = np.where(np.linalg.norm(velocity, axis=1) < self._slow, STILL, MOVING)
        latest, ones = np.where(reported > 0, np.maximum(last, t), t), np.ones(len(leaf))
        values[leaf] = np.column_stack(
            [latest, ones, usual, ones, np.where(usual > 0, kind, FIRST)]
        )

    def merge(self, mass: Floats, into: Ints, leaves: int) -> None:
        leader = heaviest(mass, into, leaves) if self._values else into
        self._values = {name: values[leader] for name, values in self._values.items()}


def _unreported(t: float) -> Floats:
    return np.array([t, 0.0, 0.0, 0.0, FIRST])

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
from trackd.forest.gaps import GapLaw
from trackd.forest.leaf_values import LeafValues, heaviest, inherited
from trackd.forest.prediction import Prediction
from trackd.measurement.prepared import PreparedScan, Schedule
from trackd.motion.imm import build_motion
from trackd.motion.prediction import STILL
from trackd.numerics.belief import Beliefs
from trackd.state import stored

_LATE = 0.1  # turns by which a plot is overdue when it counts as a miss
_FOLLOWING = 0.4  # how far a leaf's usual gap moves toward each new one, in logs
_FIRST_WORTH = 5.0  # tracks, of the motion model's own share of still ones
_PLACED = 15.0  # sigmas of the noise, within which a target counts as placed
_PROMPT = 2.0  # revisits
_SLOW = 0.07  # of `targets.speed`, under which a target reports as a still one does
# For each leaf: its last report, or its start; whether it has had one; its usual gap, or 0;
# whether it is this sensor's to end, which it is until another detects it; and how far its last
# report left it slow enough to have stopped, since a fast target that falls silent has not.
_LAST, _REPORTED, _GAP, _OWN, _RESTING = range(5)


class Schedules(LeafValues):
    STATE = stored(values="_values", laws="_laws", revisits="_revisits")

    def __init__(self, config: Config) -> None:
        names = [name for name, sensor in config.sensors.items() if sensor.piecemeal]
        self._values: dict[str, Floats] = {}
        self._laws = {name: GapLaw(config.learning.enabled) for name in names}
        self._noise = {name: config.sensors[name].noise[0] for name in names}
        self._revisits: dict[str, float] = {}  # of the sensors of single targets
        self._still = build_motion(config).kind == STILL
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
            before, now = np.floor(np.maximum(ages / schedule.revisit - _LATE, 0))
            return leaves._replace(seen=1 - (1 - leaves.seen) ** (now - before))
        self._revisits[prepared.name] = schedule.revisit
        moving, still = self._laws[prepared.name].survival(ages, values[:, _GAP], schedule.revisit)[
            ..., None
        ]
        # One that was at rest reports soon after it gets under way.
        overdue = np.maximum(ages / schedule.revisit - _PROMPT, 0) * values[:, _RESTING]
        moving = moving * np.exp(-overdue)[..., None] + 1e-300
        before, now = moving + values[:, _RESTING, None] * self._slower(
            leaves.beliefs, self._slow
        ) * (still - moving)
        by_mode = (1 - now / before).clip(1e-9, 1 - 1e-6)
        reported = leaves.beliefs.mode * by_mode  # so a silence speaks for standing still
        hazard, pd = reported.sum(axis=1) + 1e-300, prepared.observation.detection_probability
        # Against one report per `revisit`, for which the false alarms and the births are given.
        rate = np.where(values[:, _REPORTED] > 0, hazard / (pd * max(prepared.looks, 1e-9)), 1.0)
        return leaves._replace(
            beliefs=leaves.beliefs._replace(mode=reported / hazard[:, None]),
            seen=np.minimum(leaves.seen / pd, 1.0) * hazard * values[:, _OWN],
            detectability=rate if leaves.detectability is None else rate * leaves.detectability,
            by_mode=leaves.by_mode and (leaves.by_mode[0] * by_mode, leaves.by_mode[1]),
        )

    def placed(self, forest: Forest, t: float) -> Floats | float:
        """For each leaf that only such reports keep, roughly the chance that its place is known.

        An aircraft of unknown course is soon far from its first report. One that is overdue may be
        lost: its variance has grown as the cube of its age, past what it is when a report is due.
        """
        chance: Floats | float = 1.0
        for name, revisit in self._revisits.items():
            values, radius = self._values[name], _PLACED * self._noise[name]
            own, usual, age = values[:, _OWN] > 0, values[:, _GAP], t - values[:, _LAST]
            new, late = (
                np.flatnonzero(own & (usual == 0)),
                np.flatnonzero(own & (usual > 0) & (usual < age)),
            )
            beliefs, chance = forest.beliefs.take(new), chance * np.ones(len(values))
            chance[new] *= (beliefs.mode * self._slower(beliefs, radius / revisit)).sum(axis=1)
            variance, due = (
                forest.beliefs.cov[late, :, 0, 0] + forest.beliefs.cov[late, :, 1, 1],
                (usual[late] / age[late])[:, None] ** 3,
            )
            chance[late] *= (
                forest.beliefs.mode[late] * (radius**2 + due * variance) / (radius**2 + variance)
            ).sum(axis=1)
        return chance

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
        (last, reported, usual, *_), t = values[leaf].T, prepared.times[prepared.rows[row[leaf]]]
        gap = (t - last) * reported
        counted = gap > 0
        if not prepared.schedule.sweeps:
            beliefs = forest.beliefs.take(leaf[counted])
            still = (beliefs.mode * self._slower(beliefs, self._slow)).sum(axis=1)
            weight = forest.probability[leaf[counted]] * np.array([1 - still, still])
            self._laws[prepared.name].learn(
                gap[counted], usual[counted], prepared.schedule.revisit, weight
            )
            self._start_like_the_others(forest, leaf[forest.ancestor[leaf] < 0], values)
        share = np.where(usual > 0, _FOLLOWING, 1.0) * counted
        usual = usual ** (1 - share) * np.maximum(gap, 1e-9) ** share
        latest, ones = np.where(reported > 0, np.maximum(last, t), t), np.ones(len(leaf))
        velocity = forest.beliefs.mean[leaf, :, self._axes : 2 * self._axes]
        speed = np.linalg.norm((forest.beliefs.mode[leaf, :, None] * velocity).sum(axis=1), axis=1)
        resting = np.exp(-((speed / self._slow) ** 2) / 2)
        values[leaf] = np.column_stack([latest, ones, usual, ones, resting])

    def merge(self, mass: Floats, into: Ints, leaves: int) -> None:
        leader = heaviest(mass, into, leaves) if self._values else into
        self._values = {name: values[leader] for name, values in self._values.items()}

    def _start_like_the_others(self, forest: Forest, new: Ints, values: Floats) -> None:
        """New leaves stand still as often as those that have been reported twice."""
        mode = forest.beliefs.mode
        if len(new) and self._still.any() and not self._still.all():
            mass = forest.probability * forest.existence * (values[:, _GAP] > 0)
            first = mode[new] @ self._still
            share = (mass @ (mode @ self._still) + _FIRST_WORTH * first) / (
                mass.sum() + _FIRST_WORTH
            )
            mode[new] *= np.where(
                self._still, (share / first)[:, None], ((1 - share) / (1 - first))[:, None]
            )

    def _slower(self, beliefs: Beliefs, speed: float) -> Floats:
        """For each leaf and mode, the mean of exp(-v^2 / (2 speed^2)) over its velocity v."""
        moving = slice(self._axes, 2 * self._axes)
        spread = speed**2 + beliefs.cov.diagonal(0, 2, 3)[..., moving]
        each = speed / np.sqrt(spread) * np.exp(-(beliefs.mean[..., moving] ** 2) / (2 * spread))
        return np.asarray(each.prod(axis=2))


def _unreported(t: float) -> Floats:
    return np.array([t, 0.0, 0.0, 0.0, 1.0])

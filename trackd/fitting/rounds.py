"""Refine a first guess by rounds of EM on the tracker's own tracks, until it has settled."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from trackd.config import parse_config
from trackd.config.loading import overridden
from trackd.fitting.refit import Tracked, breaks, division, ended, refit, track
from trackd.fitting.settling import has_settled
from trackd.fitting.survey import rounded
from trackd.fitting.tables import allows, piecemeal
from trackd.messages import Scan

Step = Callable[[str], object]  # is told what is about to be done

_LOOKS = (45, 65, 105, 105, 250)  # at each target, that are tracked in each round
_BUSY = 0.7  # of the most detections that any stretch has
_NEARLY_ALL = 2 / 3  # of the scans, from which a round takes them all
_ENOUGH_ENDED = 25  # tracks, which give their lifetime to a fifth
_BROKEN = 0.25  # a share of tracks that is worth mending
_FREER = 3 ** np.arange(7)  # times the process noise, of which straight runs may show next to none
_MOST_LOOKS, _MOST_ROWS = 1000, 5000  # in which turns are looked for
_TURNS = "Looking for turns"
# Overrides for the rounds, whose tracks must show what the tables themselves give.
_UNLEARNED = [
    "learning.clutter_map=false",
    "learning.visibility=false",
    "learning.detection=false",
    "learning.false_alarms=false",
    "learning.outliers=false",
]


class _Stretches:
    """The scans of all sensors in time order, and runs of them as slices."""

    def __init__(self, by_sensor: Mapping[str, list[Scan]], look: float) -> None:
        once = {(scan.t, name): scan for name, own in by_sensor.items() for scan in own}
        self.scans, self._look = [once[key] for key in sorted(once)], look
        self._times = np.array([scan.t for scan in self.scans])
        # Bearings count only where there is nothing else.
        counted = [x.z.shape[1] > 1 or len(by_sensor) == 1 for x in self.scans]
        self._rows = np.where(counted, [len(scan.z) for scan in self.scans], 0)

    def busy(self, looks: int) -> slice:
        """The first of this length that has nearly as many detections as any."""
        ends = self._times.searchsorted(self._times + looks * self._look)
        total = np.append(0, self._rows.cumsum())
        rows = total[ends] - total[:-1]
        start = int(np.argmax(rows >= _BUSY * rows.max()))
        return slice(start, int(ends[start]))

    def for_round(self, looks: int) -> slice:
        """One that is nearly the last round's is widened to that, so that it is tracked once."""
        own, last = self.busy(looks), self.busy(_LOOKS[-1])
        shared = min(own.stop, last.stop) - max(own.start, last.start)
        return last if shared > _NEARLY_ALL * (last.stop - last.start) else own

    def for_turns(self, start: int) -> slice:
        total = np.append(0, self._rows.cumsum())
        soon = self._times < self._times[start] + _MOST_LOOKS * self._look
        return slice(start, int((soon & (total[1:] < total[start] + _MOST_ROWS)).sum()))

    def pass_over(self, stretch: slice) -> None:
        """Count its rows no more, so that later rounds look elsewhere."""
        self._rows[stretch] = 0


class Rounds:
    """Changes `tables` in place. `look` is the time between two looks at a target."""

    def __init__(
        self,
        tables: dict[str, Any],
        by_sensor: Mapping[str, list[Scan]],
        look: float,
        overrides: Sequence[str],
        on_step: Step,
    ) -> None:
        self._tables, self._look, self._on_step = tables, look, on_step
        self._stretches, self._overrides = _Stretches(by_sensor, look), overrides
        self._given = overridden({}, overrides).get("targets", {})
        self._working = [*overrides, "tracker.tiles=[1,1]"]
        self._motions = ["walk" if self._given.get("motion") == "walk" else "cv"]
        if not piecemeal(tables):
            self._working.append("tracker.outputs=['assignments']")
            if "motion" not in self._given and allows(tables, overrides, "targets.motion=walk"):
                self._motions.append("walk")

    def refine(self) -> bool:
        """Returns whether any track lasted. Where none does, the next round looks elsewhere."""
        fitted, count = False, 0
        settled: Tracked | None = None  # tracks that the tables as they are would give again
        for looks in _LOOKS:
            last = looks == _LOOKS[-1]
            if settled and not last:
                continue
            stretch = self._stretches.for_round(looks)
            scans, count = self._stretches.scans[stretch], count + 1
            if settled and (settled.scans == scans or ended(settled, self._look) >= _ENOUGH_ENDED):
                tracked = settled
            else:
                tracked = self._track(f"Round {count} of at most {len(_LOOKS)}", scans)
            if (learned := refit(tracked, self._look, self._motions, last)) is None:
                self._stretches.pass_over(stretch)
                settled = None
                continue
            self._take(learned)
            config, fitted = parse_config(self._tables, [*self._working, *_UNLEARNED]), True
            settled = tracked if has_settled(tracked.config, config) else None
        if fitted and not piecemeal(self._tables):
            if "diffusion" not in self._tables["targets"]:
                settled = self._allow_turns(self._stretches.for_turns(stretch.start), settled)
            self._allow_division(tracked.scans, settled)
        return fitted

    def _track(
        self, step: str, scans: list[Scan], overrides: Sequence[str] = _UNLEARNED, **targets: Any
    ) -> Tracked:
        self._on_step(f"{step}: tracking {len(scans):,} scans")
        tables = self._tables | {"targets": self._tables["targets"] | targets}
        return track(parse_config(tables, [*self._working, *overrides]), scans)

    def _take(self, learned: dict[str, Any]) -> None:
        self._tables["targets"] = _with_motion(self._tables["targets"], learned["targets"])
        for name, values in learned["sensors"].items():
            self._tables["sensors"][name] |= values

    def _allow_turns(self, stretch: slice, settled: Tracked | None) -> Tracked | None:
        """Rare sharp turns break tracks. Returns `settled`, unless the motion has changed."""
        scans = self._stretches.scans[stretch]
        if settled and settled.scans[: len(scans)] == scans:
            tracked = settled.until(len(scans))
        else:
            tracked = self._track(_TURNS, scans)
        if not self._free_motion(tracked, _UNLEARNED):
            return settled
        # The config will run with learning on. A tracker that has learned to expect outliers or
        # hidden targets can take a turn for one of those, and then needs still more freedom.
        self._free_motion(self._track(_TURNS, scans, overrides=()), overrides=())
        return None

    def _free_motion(self, tracked: Tracked, overrides: Sequence[str]) -> bool:
        """Take freer motion if it mends most of these tracks' breaks. Returns whether it did."""
        broken, pieces = breaks(tracked, self._look)
        noise, taken = self._tables["targets"]["process_noise"], False
        for factor in _FREER:
            if broken < _BROKEN * pieces:
                break
            freer = {"motion": "imm", "process_noise": rounded(factor * noise)}
            tried = self._track(_TURNS, tracked.scans, overrides, **freer)
            still, fewer = breaks(tried, self._look)
            if still <= broken / 2 and 0 < fewer < pieces:
                self._tables["targets"] |= freer
                broken, pieces, taken = still, fewer, True
        return taken

    def _allow_division(self, scans: list[Scan], settled: Tracked | None) -> None:
        dividing = "targets.spawn_rate=1", "targets.divides=true"
        if "spawn_rate" not in self._given and allows(self._tables, self._overrides, *dividing):
            tracked = settled or self._track("Looking for targets that divide", scans)
            self._tables["targets"] |= division(tracked, self._look)


def _with_motion(targets: dict[str, Any], learned: dict[str, Any]) -> dict[str, Any]:
    """With the learned keys, and without those of a kind of motion that they replace."""
    if "diffusion" in learned:
        kept = {key: x for key, x in targets.items() if key != "process_noise"}
        return kept | learned | {"motion": "walk"}
    if "diffusion" in targets and "process_noise" in learned:
        targets = {key: x for key, x in targets.items() if key not in ("diffusion", "motion")}
    return targets | learned

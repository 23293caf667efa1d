"""One frame of scans to all the outputs that were asked for."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from trackd.arrays import Ints
from trackd.config import Config
from trackd.filters.base import IntensityFilter
from trackd.filters.catalog import make_filter
from trackd.filters.estimates import Estimates
from trackd.filters.ifilter import IFilter
from trackd.filters.known import names_of
from trackd.filters.labels import Labels
from trackd.filters.reports import assignments
from trackd.filters.smoother import Smoother
from trackd.messages import Frame, Intensity, Output, Scan, Tracks
from trackd.models.belief import moments
from trackd.models.dynamics import modes_of
from trackd.models.sensors import Look, Sensors
from trackd.state import State, Stateful

Listener = Callable[[str, Output], None]

_WORTH_A_THREAD = 1000  # detections in a frame


class Pipeline(Stateful):
    STATE = ("sensors", "_filter", "_labels", "_smoother", "_shown", "_ifilter")

    def __init__(self, config: Config, *, smoothed: bool, intensity: bool) -> None:
        self._settings = config.tracker
        self.sensors = Sensors(config)
        self._filter = make_filter(config)
        self._names = names_of(config)
        self._modes = list(modes_of(config))
        self._labels = Labels(config.tracker.lag)
        self._smoother = Smoother(config, smoothed)
        self._shown = np.zeros(0, np.int64)  # lineages in the last frame's tracks
        self._second_core = ThreadPoolExecutor(1, "trackd-ifilter")  # starts on first use
        self._early: list[tuple[Scan, Look]] = []  # applied ahead of their frame
        self._before_early: State = {}
        self._ifilter: IntensityFilter | None = None
        if intensity:
            own = self._filter if isinstance(self._filter, IntensityFilter) else None
            self._ifilter = own or IFilter(config.beside_tracks())

    def anticipate(self, scans: list[Scan]) -> None:
        """Apply the scans that the next frame has so far, to leave less for when it is complete."""
        if self._filter.SCAN_BY_SCAN:
            self._filter.update(self._looks_to_apply(scans), self._smoother)

    def process(self, scans: list[Scan], listener: Listener) -> Frame:
        """Tracks go to the listener first, since they are the urgent output."""
        t, new = scans[-1].t, self._looks_to_apply(scans)
        looks, self._early = [look for _, look in self._early], []
        finish_intensity = self._start_intensity(t, looks)
        self._filter.update(new, self._smoother)
        estimates = self._worth_reporting(self._filter.estimates())
        events = self._labels.confirm(t, estimates.lineage, estimates.donor)
        tracks = self._tracks(t, estimates, newest=True)
        listener("tracks", tracks)

        self._filter.close(self._smoother)
        events += self._labels.end_frame(t, self._filter.lineages())
        for event in events:
            listener("events", event)
        smoothed = self._smoothed(self._smoother.end_frame(t, self._labels.known))
        for past in smoothed:
            listener("smoothed", past)
        intensity = finish_intensity()
        if intensity is not None:
            listener("intensity", intensity)
        return Frame(t, tracks, smoothed, intensity, events, len(scans), waited=0.0)

    def smoothed_tail(self) -> list[Tracks]:
        return self._smoothed(self._smoother.tail(self._labels.known))

    def statistics(self) -> dict[str, float]:
        gauges = self._filter.statistics()
        if self._ifilter is not None:
            gauges["strain"] = max(gauges.get("strain", 0), self._ifilter.statistics()["strain"])
        return gauges

    def _looks_to_apply(self, scans: list[Scan]) -> list[Look]:
        """Those not yet applied. If a scan has come in before one that was, all are undone."""
        if [scan for scan, _ in self._early] != scans[: len(self._early)]:
            self.restore(self._before_early)
            self._early = []
        if not self._early:
            self._before_early = self.capture()
        new = [(scan, self.sensors.look(scan)) for scan in scans[len(self._early) :]]
        self._early += new
        return [look for _, look in new]

    def _start_intensity(self, t: float, looks: list[Look]) -> Callable[[], Intensity | None]:
        """A large frame's iFilter runs on a second core: the two filters share no state."""
        work = partial(self._intensity, t, looks)
        beside = self._ifilter not in (None, self._filter)
        if beside and sum(len(look.scan.z) for look in looks) >= _WORTH_A_THREAD:
            return self._second_core.submit(work).result
        return work

    def _intensity(self, t: float, looks: list[Look]) -> Intensity | None:
        if self._ifilter is None:
            return None
        if self._ifilter is not self._filter:
            self._ifilter.update(looks, self._smoother)
        return self._ifilter.intensity(t)

    def _worth_reporting(self, estimates: Estimates) -> Estimates:
        """Those over the threshold, and those of the last frame that have not sunk far below it."""
        keep = estimates.existence > self._settings.report_threshold
        if not keep.all():
            keep[~keep] = np.isin(estimates.lineage[~keep], self._shown)
            estimates = estimates.take(np.flatnonzero(keep))
        self._shown = estimates.lineage
        return estimates

    def _smoothed(self, frames: list[tuple[float, Estimates]]) -> list[Tracks]:
        threshold = self._settings.report_threshold
        return [self._tracks(t, e.take(np.flatnonzero(e.existence > threshold))) for t, e in frames]

    def _extras(self, estimates: Estimates, rows: Ints, newest: bool) -> dict[str, list[Any]]:
        lineage = estimates.lineage[rows]
        extras = self._filter.describe(lineage)
        if self._names:
            extras["name"] = [self._names.get(line) for line in lineage.tolist()]
        if (parents := self._filter.parents(lineage)) is not None:
            extras["parent"] = self._labels.ids_if_known(parents)
        if len(self._modes) > 1:
            chances = estimates.beliefs.mode[rows].tolist()
            extras["modes"] = [dict(zip(self._modes, row, strict=True)) for row in chances]
        if newest and "assignments" in self._settings.outputs:
            extras["assignments"] = assignments(self._filter.claims(), lineage)
        return extras

    def _tracks(self, t: float, estimates: Estimates, newest: bool = False) -> Tracks:
        axes = self._settings.dimensions
        mean, cov = moments(estimates.beliefs, 2 * axes)
        rows = np.flatnonzero(np.isfinite(mean.sum(axis=1) + cov.sum(axis=(1, 2))))
        ids = self._labels.ids(estimates.lineage[rows])
        order = np.argsort(ids)
        rows = rows[order]
        return Tracks(
            t=t,
            id=ids[order],
            position=mean[rows, :axes],
            velocity=mean[rows, axes:],
            covariance=cov[rows, :axes, :axes],
            existence=estimates.existence[rows],
            extras=self._extras(estimates, rows, newest),
            notes=self._filter.notes() if newest else {},
        )

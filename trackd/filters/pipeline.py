"""One frame of scans to all the outputs that were asked for."""

from collections.abc import Callable

import numpy as np

from trackd.config import Config
from trackd.filters.base import Filter
from trackd.filters.estimates import Estimates
from trackd.filters.ifilter import IFilter
from trackd.filters.interval import Interval
from trackd.filters.labels import Labels
from trackd.filters.smoother import Smoother
from trackd.messages import Frame, Intensity, Output, Scan, Tracks
from trackd.models.belief import moments
from trackd.models.sensors import Look, Sensors

Listener = Callable[[str, Output], None]

FILTERS: dict[str, Callable[[Config], Filter]] = {"interval": Interval, "ifilter": IFilter}


class Pipeline:
    def __init__(self, config: Config, *, smoothed: bool, intensity: bool) -> None:
        self._settings = config.tracker
        self.sensors = Sensors(config)
        self._filter = FILTERS[config.tracker.filter](config)
        self._labels = Labels(config.tracker.lag)
        self._smoother = Smoother(config, smoothed)
        self._ifilter = None
        if intensity:
            self._ifilter = self._filter if isinstance(self._filter, IFilter) else IFilter(config)

    def process(self, scans: list[Scan], listener: Listener) -> Frame:
        """Tracks go to the listener first, since they are the urgent output."""
        t, looks = scans[-1].t, [self.sensors.look(scan) for scan in scans]
        self._filter.update(looks, self._smoother)
        estimates = self._filter.estimates()
        events = self._labels.confirm(t, estimates.lineage)
        tracks = self._tracks(t, estimates)
        listener("tracks", tracks)

        self._filter.close(self._smoother)
        events += self._labels.end_frame(t, self._filter.lineages())
        for event in events:
            listener("events", event)
        smoothed = [self._tracks(*past) for past in self._smoother.end_frame(t, self._labels.known)]
        for past in smoothed:
            listener("smoothed", past)
        intensity = self._intensity(t, looks)
        if intensity is not None:
            listener("intensity", intensity)
        return Frame(t, tracks, smoothed, intensity, events, len(scans), waited=0.0)

    def smoothed_tail(self) -> list[Tracks]:
        return [self._tracks(*past) for past in self._smoother.tail(self._labels.known)]

    def statistics(self) -> dict[str, float]:
        return self._filter.statistics()

    def _intensity(self, t: float, looks: list[Look]) -> Intensity | None:
        if self._ifilter is None:
            return None
        if self._ifilter is not self._filter:
            self._ifilter.update(looks, self._smoother)
        return self._ifilter.intensity(t)

    def _tracks(self, t: float, estimates: Estimates) -> Tracks:
        axes = self._settings.dimensions
        mean, cov = moments(estimates.beliefs, 2 * axes)
        sound = np.isfinite(mean.sum(axis=1) + cov.sum(axis=(1, 2)))
        rows = np.flatnonzero(sound & (estimates.existence > self._settings.report_threshold))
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
        )

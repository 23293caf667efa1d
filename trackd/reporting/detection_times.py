"""When each track was first and last detected."""

from collections import deque
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints, among, sums
from trackd.forest.known import FIRST_KNOWN
from trackd.measurement.prepared import PreparedScan
from trackd.state import Stateful, stored
from trackd.weighting.claims import Claims

_MOST_SCANS = 4096  # that are remembered; no track stays unconfirmed for so long
_SCANS_OF_ROWS = 16  # that are remembered at least, where each row has its own time
_DETECTED = 1 / 3  # of its existence; under a half, as a knot splits a target among lineages


class Seen(NamedTuple):
    """The tracks of one frame, in order of id."""

    t: float
    id: Ints
    first: Floats
    last: Floats


class DetectionTimes(Stateful):
    STATE = stored(tags="_tags", times="_times", seen="_seen", past="_past")

    def __init__(self, lag: int) -> None:
        self._tags, self._times = np.zeros(0, np.int64), np.zeros(0)  # of the newest scans
        self._seen = Seen(0.0, np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
        self._past: deque[Seen] = deque(maxlen=lag + 1)
        self._row_times: list[Floats | None] = []  # for each scan of the frame

    def note_scans(self, frame: list[PreparedScan]) -> None:
        """A lineage is the tag of its first detection, so a scan's tag gives that one's time."""
        self._row_times = [prepared.times for prepared in frame]
        if frame := [prepared for prepared in frame if len(prepared.rows)]:
            times = [np.array([x.t]) if x.times is None else x.times[x.rows] for x in frame]
            tags = [x.tag + np.arange(len(own)) for x, own in zip(frame, times, strict=True)]
            most = _MOST_SCANS + _SCANS_OF_ROWS * sum(len(own) - 1 for own in times)
            self._tags = np.concatenate((self._tags, *tags))[-most:]
            self._times = np.concatenate((self._times, *times))[-most:]

    def update(
        self, t: float, ids: Ints, lineage: Ints, existence: Floats, claims: list[Claims]
    ) -> None:
        """From the tracks of a frame, and who made its detections."""
        if not (known := among(ids, self._seen.id)).all():
            self._add(ids[~known], self._born(lineage[~known], t))
        order, last = np.argsort(lineage), self._seen.last.copy()
        rows, lineage = self._seen.id.searchsorted(ids[order]), lineage[order]
        least = _DETECTED * existence[order]
        row_times = self._row_times if len(self._row_times) == len(claims) else [None] * len(claims)
        for scan, times in zip(claims, row_times, strict=True) if len(ids) else ():
            track = np.minimum(lineage.searchsorted(scan.lineage), len(ids) - 1)
            probability = scan.probability * (lineage[track] == scan.lineage)
            detected, when = sums(track, probability, len(ids)) > least, np.full(len(ids), scan.t)
            if times is not None:
                likeliest_last = np.argsort(probability)
                when[track[likeliest_last]] = times[scan.row[likeliest_last]]
            seen = rows[detected]
            last[seen] = np.maximum(last[seen], when[detected])
        self._seen = Seen(t, self._seen.id, self._seen.first, last)
        self._past.append(self._seen)

    def of(self, ids: Ints, t: float) -> tuple[Floats, Floats]:
        """The first and the last time as of frame t. Before its confirmation a track has only t."""
        first, last = np.full(len(ids), t), np.full(len(ids), t)
        for seen in (self._seen, *(x for x in self._past if x.t == t != self._seen.t)):
            known = among(ids, seen.id)
            rows = seen.id.searchsorted(ids[known])
            first[known], last[known] = seen.first[rows], seen.last[rows]
        return np.minimum(first, t), np.minimum(last, t)

    def newest(self, ids: Ints) -> Floats:
        """The last time of each, as of now."""
        return self.of(ids, self._seen.t)[1]

    def keep(self, ids: Ints) -> None:
        """Forget all other tracks, once there are enough of them to be worth the work."""
        if len(self._seen.id) > 2 * len(ids):
            self._seen = self._take(self._seen, np.flatnonzero(np.isin(self._seen.id, ids)))

    def _born(self, lineage: Ints, t: float) -> Floats:
        """A target that the config gave, or that split from an intensity, starts now."""
        if not len(self._tags):
            return np.full(len(lineage), t)
        order = np.argsort(self._tags, kind="stable")
        scan = np.maximum(self._tags[order].searchsorted(lineage, "right") - 1, 0)
        return np.where(lineage < FIRST_KNOWN, self._times[order[scan]], t)

    def _add(self, ids: Ints, first: Floats) -> None:
        t, known, firsts, lasts = self._seen
        seen = Seen(t, np.append(known, ids), np.append(firsts, first), np.append(lasts, first))
        self._seen = self._take(seen, np.argsort(seen.id))

    @staticmethod
    def _take(seen: Seen, rows: Ints) -> Seen:
        return Seen(seen.t, seen.id[rows], seen.first[rows], seen.last[rows])

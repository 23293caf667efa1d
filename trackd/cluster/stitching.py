"""Join the tiles' tracks into one stream: one track for each target, under one id.

Near a border several tiles follow the same target. Each frame their tracks are grouped by place,
and the one deepest inside its own tile speaks for the group. A group keeps the id that its members
had, so an id passes from tile to tile, however long the target lingers between them.
"""

import numpy as np
from scipy.spatial import KDTree

from trackd.arrays import Flags, Floats, Ints, among
from trackd.cluster.layout import Layout
from trackd.messages import Event, Intensity, Tracks
from trackd.state import Stateful, stored

_SAME = 16.0  # squared distance, in variances, under which two tiles' tracks may be one target
_LOYALTY = 0.1  # scales that distance for two that were one target before
_OPEN = np.iinfo(np.int64).max
_BITS = 50  # of a key hold the id that a tile gave, and the rest the tile


def _keys(tile: int, ids: Ints) -> Ints:
    return (tile << _BITS) + ids


class Stitcher(Stateful):
    STATE = stored(
        next_id="next_id",
        first_seen="_first_seen",
        frame="_frame",
        key="_key",
        id="_id",
        spoke="_spoke",
        ended="_ended",
    )

    def __init__(self, layout: Layout, lag: int) -> None:
        self._layout, self._lag, self.next_id, self._frame = layout, lag, 1, 0
        self._key = np.zeros(1, np.int64) + _OPEN  # of each tile's track, sorted; the last is none
        self._id, self._ended = np.zeros(1, np.int64), self._key.copy()  # 0 is no id yet
        self._spoke = np.zeros(1, np.bool_)
        self._first_seen: list[np.ndarray] = [self._id[:0], np.zeros(0)]  # the last ids, and theirs

    def current(
        self, parts: list[Tracks], ended: list[Ints], behind: Flags
    ) -> tuple[Tracks, list[Event]]:
        """From each tile's tracks and the ids that it has ended. A tile `behind` speaks last."""
        before, self._frame = self._live(), self._frame + 1
        tracks, key, depth = self._gathered(parts)
        self._admit(key)
        row = self._key.searchsorted(key)
        group = self._groups(tracks, key >> _BITS, depth, self._id[row])
        shared = np.bincount(group, minlength=1)[group] > 1
        rivals = np.flatnonzero(shared)
        rank = np.where(behind[key[rivals] >> _BITS], self._layout.margin / 2.1, -depth[rivals])
        rank[depth[rivals] <= -self._layout.margin / 2] = np.inf
        deepest = _firsts(group, rivals[np.argsort(rank, kind="stable")])
        speaker = np.concatenate([np.flatnonzero(~shared), deepest])
        speaker = speaker[depth[speaker] > -self._layout.margin / 2]

        # Those that spoke last choose first: each group takes one id, and each id one group.
        claims = np.lexsort((self._id[row], ~self._spoke[row]))
        claims = _firsts(group, _firsts(self._id[row], claims[self._id[row[claims]] > 0]))
        ids = np.zeros(len(key), np.int64)
        ids[group[claims]] = self._id[row[claims]]
        unnamed = group[speaker][ids[group[speaker]] == 0]
        ids[np.sort(unnamed)] = fresh = self.next_id + np.arange(len(unnamed))
        self.next_id += len(unnamed)

        self._id, self._spoke, self._ended = self._id.copy(), self._spoke.copy(), self._ended.copy()
        self._id[row], self._spoke[row] = ids[group], False
        self._spoke[row[speaker]] = True
        gone = np.concatenate([_keys(tile, x) for tile, x in enumerate(ended)])
        self._ended[self._rows(gone)] = self._frame
        self._ended[-1] = _OPEN
        self._keep(np.flatnonzero(self._ended >= self._frame - self._lag))
        events = [Event("track_confirmed", tracks.t, {"id": x}) for x in fresh.tolist()]
        events += _endings(tracks.t, before[~among(before, self._live())])
        named = self._named(tracks, speaker, ids[group[speaker]], key)
        self._first_seen = [named.id, np.array(named.extras.get("first_seen", ()))]
        return named, events

    def smoothed(self, parts: list[Tracks]) -> Tracks:
        tracks, key, depth = self._gathered(parts)
        ids, order = self._id[self._rows(key)], np.argsort(-depth, kind="stable")
        speaker = _firsts(ids, order[(ids[order] > 0) & (depth[order] > -self._layout.margin / 2)])
        return self._named(tracks, speaker, ids[speaker], key)

    def intensity(self, parts: dict[int, Intensity]) -> Intensity:
        """Each tile's components in its own core, and its core's share of the rest."""
        layout, kept, count = self._layout, [], 0.0
        for tile, part in parts.items():
            rows = np.flatnonzero(layout.depth(tile, part.position) >= 0)
            kept.append((part.weight[rows], part.position[rows], part.covariance[rows]))
            share = layout.share(tile, 0.0) / layout.share(tile, layout.margin)
            count += kept[-1][0].sum() + share * (part.expected_count - part.weight.sum())
        return Intensity(part.t, float(count), *map(np.concatenate, zip(*kept, strict=True)))

    def end_all(self, t: float) -> list[Event]:
        events = _endings(t, self._live())
        self._keep(np.array([-1]))
        return events

    def _live(self) -> Ints:
        return np.sort(self._id[(self._ended == _OPEN) & (self._id > 0)])

    def _rows(self, key: Ints) -> Ints:
        """Where these are in the table. One that is not gets the last row, which has no id."""
        row = np.searchsorted(self._key, key)
        return np.where(self._key[row] == key, row, len(self._key) - 1)

    def _admit(self, key: Ints) -> None:
        new = key[self._rows(key) == len(self._key) - 1]
        place = np.searchsorted(self._key, new)
        self._key, self._id = np.insert(self._key, place, new), np.insert(self._id, place, 0)
        self._spoke = np.insert(self._spoke, place, False)
        self._ended = np.insert(self._ended, place, _OPEN)

    def _keep(self, rows: Ints) -> None:
        self._key, self._id = self._key[rows], self._id[rows]
        self._spoke, self._ended = self._spoke[rows], self._ended[rows]

    def _gathered(self, parts: list[Tracks]) -> tuple[Tracks, Ints, Floats]:
        key = np.concatenate([_keys(tile, part.id) for tile, part in enumerate(parts)])
        depth = np.concatenate([self._layout.depth(k, x.position) for k, x in enumerate(parts)])
        columns = ((x.id, x.position, x.velocity, x.covariance, x.existence) for x in parts)
        names = dict.fromkeys(name for part in parts for name in part.extras)
        extras = {k: [v for x in parts for v in x.extras.get(k, [None] * len(x))] for k in names}
        ids, position, velocity, cov, existence = map(np.concatenate, zip(*columns, strict=True))
        return Tracks(parts[0].t, ids, position, velocity, cov, existence, extras), key, depth

    def _groups(self, tracks: Tracks, tile: Ints, depth: Floats, ids: Ints) -> Ints:
        """For each track, a row that stands for its group. No group has two of one tile."""
        group, near = np.arange(len(tile)), np.flatnonzero(depth < self._layout.margin)
        if len(near) < 2:
            return group
        points, variance = tracks.position[near], tracks.covariance[near].trace(axis1=1, axis2=2)
        distance, neighbours = KDTree(points).query(points, min(6, len(near)))
        cost = (distance**2 / (variance[:, None] + variance[neighbours])).ravel()
        a, b = np.repeat(near, neighbours.shape[1]), near[neighbours].ravel()
        possible = np.flatnonzero((tile[a] < tile[b]) & (cost < _SAME))
        cost *= np.where((ids[a] == ids[b]) & (ids[a] > 0), _LOYALTY, 1.0)
        members: dict[int, dict[int, int]] = {}  # of each group, its rows by tile
        for pair in possible[np.argsort(cost[possible], kind="stable")].tolist():
            one, other = int(group[a[pair]]), int(group[b[pair]])
            first, second = (members.get(x, {int(tile[x]): x}) for x in (one, other))
            if not first.keys() & second.keys():
                members[one] = first | second
                group[list(second.values())] = one
        return group

    def _named(self, tracks: Tracks, rows: Ints, ids: Ints, key: Ints) -> Tracks:
        order = np.argsort(ids)
        rows = rows[order]
        extras = {
            name: [values[row] for row in rows.tolist()] for name, values in tracks.extras.items()
        }
        if "parent" in extras:
            local = np.array([x or 0 for x in extras["parent"]], np.int64)
            parents = self._id[self._rows((key[rows] >> _BITS << _BITS) + local)]
            extras["parent"] = [x or None for x in parents.tolist()]
        if "first_seen" in extras:  # a tile knows a target only from when it came near
            (shown, first), times = self._first_seen, np.array(extras["first_seen"])
            known = among(ids[order], shown)
            times[known] = np.minimum(times[known], first[shown.searchsorted(ids[order][known])])
            extras["first_seen"] = times.tolist()
        columns = tracks.position, tracks.velocity, tracks.covariance, tracks.existence
        position, velocity, covariance, existence = (x.take(rows, axis=0) for x in columns)
        return Tracks(tracks.t, ids[order], position, velocity, covariance, existence, extras)


def _firsts(label: Ints, order: Ints) -> Ints:
    """Those of the ordered rows that are the first with their label."""
    return order[np.sort(np.unique(label[order], return_index=True)[1])]


def _endings(t: float, ids: Ints) -> list[Event]:
    return [Event("track_ended", t, {"id": x}) for x in dict.fromkeys(ids.tolist())]

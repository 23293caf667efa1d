"""Identities, such as an MMSI, as strong but fallible evidence.

Against a new target or a false alarm, whose identity could be any of N, a leaf explains its own
identity N times better, and another one far worse. Kinematics still count, so two targets may share
an identity. A leaf takes a new one only when it comes twice in a row, so one garbled report changes
nothing; one that comes again after its own has returned is a neighbour's.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.config import Config
from trackd.marks.mark import Mark, names_in
from trackd.measurement.gating import Pairs
from trackd.measurement.leaf_values import Growth, Merger, inherited
from trackd.measurement.modelled import Detections, Look, ModelledScan
from trackd.messages import Names, Scan
from trackd.motion.prediction import Motion
from trackd.numerics.belief import Beliefs
from trackd.state import stored

_SAME_RATIO, _CHANGED_RATIO, _NEIGHBOURS_RATIO = 1e4, 1e-5, 1e-12  # of the likelihoods


class Identities(NamedTuple):
    names: Names  # (detections,)
    code: Floats  # (detections,) 48 bits of a hash of each, which a float holds exactly; 0 for none


class _Known(NamedTuple):
    """The columns of the leaves' table."""

    own: Floats  # its code, or 0
    other: Floats  # the last code that it had beside that, or 0
    pending: Floats  # 1 if that came last, and else 0


_UNNAMED = np.zeros(len(_Known._fields))


class Identity(Mark):
    NAME, ON_LEAVES = "identity", True
    STATE = stored(values="_tables", names="_names")

    def __init__(self, config: Config, motion: Motion) -> None:
        super().__init__(config, motion)
        self._tables: dict[str, Floats] = {}  # by sensor, as each may have its own kind of identity
        self._names: dict[float, str | int] = {}  # by code

    @staticmethod
    def read(message: Scan, detections: Detections, look: Look, config: Config) -> object:
        if message.ids is None or not config.sensors[look.name].identifies:
            return None
        names = names_in(message.ids, detections)
        return names and Identities(names, np.array([_code(name) for name in names]))

    def strongest(self, scan: ModelledScan) -> float:
        return _SAME_RATIO

    def ratios(self, scan: ModelledScan, pairs: Pairs, beliefs: Beliefs) -> Floats | None:
        if scan.look.name not in self._tables:
            return None
        known = _Known(*self._tables[scan.look.name][pairs.rows()].T)
        code = scan.detections.marks[self.NAME].code[pairs.detection]
        cases = [
            ((code == 0) | (known.own == 0), 1.0),
            (code == known.own, _SAME_RATIO),
            (code != known.other, _CHANGED_RATIO),
            (known.pending > 0, _SAME_RATIO / 2),  # as likely the new one now as the old
        ]
        return np.select([case for case, _ in cases], [x for _, x in cases], _NEIGHBOURS_RATIO)

    def follow(self, scan: ModelledScan, growth: Growth) -> None:
        sensor, given = scan.look.name, scan.detections.marks.get(self.NAME)
        if given and sensor not in self._tables:
            self._tables[sensor] = np.tile(_UNNAMED, (growth.parents, 1))
        for name, table in self._tables.items():
            self._tables[name] = inherited(table, _UNNAMED, growth.ancestor, growth.row, False)
        if not given:
            return
        named = zip(given.code.tolist(), given.names, strict=True)
        self._names = self._names | {code: name for code, name in named if name is not None}
        leaf = np.flatnonzero(np.append(given.code, 0)[growth.row])
        code, known = given.code[growth.row[leaf]], _Known(*self._tables[sensor][leaf].T)
        adopted = (known.own == 0) | ((code == known.other) & (known.pending > 0))
        foreign = ~adopted & (code != known.own)
        self._tables[sensor][leaf] = np.column_stack(
            _Known(
                own=np.where(adopted, code, known.own),
                other=np.where(foreign, code, np.where(adopted, known.own, known.other)),
                pending=foreign.astype(np.float64),
            )
        )

    def merge(self, merger: Merger) -> None:
        if not self._tables:
            return
        leader = merger.heaviest()
        self._tables = {name: table[leader] for name, table in self._tables.items()}
        if len(self._names) > 2 * merger.leaves:
            alive = {code for table in self._tables.values() for code in table.ravel().tolist()}
            self._names = {code: name for code, name in self._names.items() if code in alive}

    def describes(self) -> bool:
        return bool(self._tables)

    def describe(self, leaf: Ints) -> Names:
        """That from the first sensor, by name, that gives one."""
        code = np.zeros(len(leaf))
        for _, table in sorted(self._tables.items()):
            code = np.where(code > 0, code, _Known(*table[leaf].T).own)
        return [self._names.get(x) for x in code.tolist()]


def _code(name: str | int | None) -> float:
    if name is None:
        return 0.0
    digest = hashlib.blake2b(str(name).encode(errors="replace"), digest_size=6).digest()
    return 1.0 + int.from_bytes(digest)

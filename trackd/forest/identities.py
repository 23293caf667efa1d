"""Identities, such as an MMSI, as strong but fallible evidence.

Against a new target or a false alarm, whose identity could be any of N, a leaf explains its own
identity N times better, and another one far worse. Kinematics still count, so two targets may share
an identity. A leaf takes a new one only when it comes twice in a row, so one garbled report changes
nothing; one that comes again after its own has returned is a neighbour's.
"""

import hashlib

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.forest.leaf_values import LeafValues, heaviest, inherited
from trackd.measurement.gating import Pairs
from trackd.measurement.prepared import PreparedScan
from trackd.messages import Names
from trackd.state import stored

SAME, CHANGED, NEIGHBOURS = 1e4, 1e-5, 1e-12  # likelihood ratios
_OWN, _OTHER, _PENDING = range(3)  # codes, or 0 for none; whether the other came last


class Identities(LeafValues):
    STATE = stored(values="_values", names="_names")

    def __init__(self) -> None:
        self._values: dict[str, Floats] = {}  # by sensor, as each may have its own kind of identity
        self._names: dict[float, str | int] = {}  # by code

    @property
    def in_use(self) -> bool:
        return bool(self._values)

    def of(self, leaf: Ints) -> Names | None:
        """That from the first sensor, by name, that gives one; `None` if no sensor has any."""
        if not self._values:
            return None
        code = np.zeros(len(leaf))
        for _, values in sorted(self._values.items()):
            code = np.where(code > 0, code, values[leaf, _OWN])
        return [self._names.get(x) for x in code.tolist()]

    def strongest(self, prepared: PreparedScan) -> float:
        return SAME if prepared.identities else 1.0

    def factors(self, prepared: PreparedScan, pairs: Pairs) -> Floats | None:
        if not prepared.identities or prepared.name not in self._values:
            return None
        own, other, pending = self._values[prepared.name][pairs.rows()].T
        code = _codes(prepared.identities)[pairs.detection]
        cases = [(code == 0) | (own == 0), code == own, code != other, pending > 0]
        return np.select(cases, [1.0, SAME, CHANGED, SAME / 2], NEIGHBOURS)

    def follow(self, ancestor: Ints, row: Ints, prepared: PreparedScan) -> None:
        if prepared.identities and prepared.name not in self._values:
            self._values[prepared.name] = np.zeros((ancestor.max(initial=-1) + 1, 3))
        for name, values in self._values.items():
            self._values[name] = inherited(values, np.zeros(3), ancestor, row, False)
        if prepared.identities:
            codes, values = _codes(prepared.identities), self._values[prepared.name]
            named = zip(codes.tolist(), prepared.identities, strict=True)
            self._names = self._names | {code: name for code, name in named if name is not None}
            leaf = np.flatnonzero(np.append(codes, 0)[row])
            code, (own, other, pending) = codes[row[leaf]], values[leaf].T
            adopted = (own == 0) | ((code == other) & (pending > 0))
            foreign = ~adopted & (code != own)
            other = np.where(foreign, code, np.where(adopted, own, other))
            values[leaf] = np.column_stack([np.where(adopted, code, own), other, foreign])

    def merge(self, mass: Floats, into: Ints, leaves: int) -> None:
        if self._values:
            leader = heaviest(mass, into, leaves)
            self._values = {name: values[leader] for name, values in self._values.items()}
            if len(self._names) > 2 * leaves:
                alive = {
                    x for values in self._values.values() for x in values[:, :2].ravel().tolist()
                }
                self._names = {code: name for code, name in self._names.items() if code in alive}


def _codes(names: Names) -> Floats:
    """48 bits of a hash of each, which a float holds exactly; 0 for none."""
    digests = (hashlib.blake2b(str(x).encode(errors="replace"), digest_size=6) for x in names)
    return np.array(
        [
            (x is not None) * (1.0 + int.from_bytes(d.digest()))
            for x, d in zip(names, digests, strict=True)
        ]
    )

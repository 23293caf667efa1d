"""The time between a sensor's looks at one target, where the config does not give it."""

from statistics import median

from trackd.arrays import Floats, Ints
from trackd.config import Config
from trackd.measurement.modelled import ModelledScan
from trackd.state import Stateful, stored

_REMEMBERED_GAPS, _ENOUGH_GAPS = 63, 5  # of which the median is taken
_MOST_TARGETS = 4096


class Revisits(Stateful):
    """For `when-seen` a gap lies between two messages, and else between two reports of a target."""

    STATE = stored(gaps="_gaps", last="_last")

    def __init__(self, config: Config) -> None:
        self._sensors, self._period = config.sensors, config.tracker.period
        self._gaps: dict[str, list[float]] = {}
        self._last: dict[str, float] = {}  # by lineage and sensor

    def is_known(self, name: str) -> bool:
        return bool(self._sensors[name].revisit) or len(self._gaps.get(name, ())) >= _ENOUGH_GAPS

    def of(self, name: str) -> float:
        gaps = self._gaps.get(name) or [self._period]
        return self._sensors[name].revisit or median(
            gaps if len(gaps) >= _ENOUGH_GAPS else [*gaps, self._period]
        )

    def note_message(self, name: str, t: float) -> None:
        self._note(name, f" {name}", t)

    def note_reports(self, scan: ModelledScan, lineage: Ints, row: Ints, chance: Floats) -> None:
        """From who made which row of a slice."""
        name, times = scan.look.name, scan.detections.times
        if times is None or not scan.look.exposure.is_slice or self._sensors[name].revisit:
            return
        for line, t, p in zip(lineage.tolist(), times[row].tolist(), chance.tolist(), strict=True):
            if p > 0.5 or f"{line} {name}" not in self._last:
                self._note(name, f"{line} {name}", t)

    def _note(self, name: str, key: str, t: float) -> None:
        if (gap := t - self._last.pop(key, t)) > 0:
            self._gaps[name] = [*self._gaps.get(name, [])[1 - _REMEMBERED_GAPS :], gap]
        self._last[key] = t
        if len(self._last) > _MOST_TARGETS:
            del self._last[next(iter(self._last))]

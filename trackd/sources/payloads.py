"""A payload that came for a sensor as its scan, live and in an MCAP recording alike."""

from collections.abc import Mapping
from typing import NamedTuple

from trackd.config import Sensor
from trackd.messages import Scan, ScanRejected
from trackd.messages.wire import as_object, decode_value
from trackd.sources.asterix import Decoder, PlotScans
from trackd.sources.asterix_blocks import read_blocks
from trackd.sources.expressions import Expressions


class Arrival(NamedTuple):
    sensor: str
    payload: bytes
    time: float  # seconds since 1970, in whole microseconds
    retained: bool = False
    foreign: bool = False  # whether it came on the topic of the sensor's source


class Payloads:
    """Making it raises `InputError` if a source cannot be used."""

    def __init__(self, sensors: Mapping[str, Sensor]) -> None:
        sources = {name: x.source for name, x in sensors.items() if x.source}
        self._expressions = {name: Expressions(name, x) for name, x in sources.items()}
        self._plots = {n: PlotScans(n, sensors[n]) for n, x in sources.items() if x.format}
        self._decoder = Decoder() if self._plots else None

    def read(self, arrival: Arrival) -> list[Scan | ScanRejected]:
        """At most one scan, and what was wrong. Nothing for a message that is not the sensor's."""
        if arrival.retained:
            return [ScanRejected("retained", "the broker kept this from before the subscription")]
        try:
            if arrival.sensor in self._plots and (
                arrival.foreign or not _is_object(arrival.payload)
            ):
                return self._asterix(arrival)
            message, table = decode_value(arrival.payload), self._expressions.get(arrival.sensor)
            if table is None or (not arrival.foreign and table.is_native(message)):
                return [Scan.from_message(as_object(message), arrival.sensor)]
            return [table.scan(message, arrival.time)] if table.claims(message) else []
        except ScanRejected as error:
            return [error]

    def _asterix(self, arrival: Arrival) -> list[Scan | ScanRejected]:
        assert self._decoder is not None
        blocks = [content for _, _, content in read_blocks([arrival.payload], self._decoder.plots)]
        claims = self._expressions[arrival.sensor].claims
        plots = [
            x for block in blocks if isinstance(block, list) for x in block if claims(x.origin)
        ]
        scans = [self._plots[arrival.sensor].scan(plots, arrival.time)] if plots else []
        return [*scans, *[x for x in blocks if isinstance(x, ScanRejected)][:1]]


def _is_object(payload: bytes) -> bool:
    """Whether it starts as a JSON or msgpack object does, and so as no ASTERIX block."""
    return payload[:1] == b"{" or b"\x80" <= payload[:1] <= b"\x8f"

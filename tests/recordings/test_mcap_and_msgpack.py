"""Other programs' MCAP and msgpack, whole and damaged."""

import json

import msgpack
import pytest
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer

from trackd.messages import Scan, decode
from trackd.recordings import read_recording
from trackd.recordings.mcap_files import PartWriter
from trackd.sources.payloads import Arrival, Payloads


def chunked(path, compression):
    with path.open("wb") as file:
        writer = Writer(file, chunk_size=1000, compression=compression)
        writer.start()
        channel = writer.register_channel("trackd/scans/a", "json", 0)
        for t in range(100):
            writer.add_message(channel, t, json.dumps({"t": t, "z": [[t, 7777]]}).encode(), t)
        writer.finish()
    with path.open("rb") as file:
        return make_reader(file).get_summary().chunk_indexes[3]


@pytest.mark.parametrize("compression", [CompressionType.NONE, CompressionType.ZSTD])
def test_a_damaged_chunk_is_named_and_costs_only_its_own_scans(tmp_path, compression):
    chunk = chunked(path := tmp_path / "other.mcap", compression)
    data, end = bytearray(path.read_bytes()), chunk.chunk_start_offset + chunk.chunk_length
    if compression == CompressionType.NONE:
        data[data.index(b"7777", chunk.chunk_start_offset)] = ord("1")
    else:
        data[end - chunk.compressed_size + 4 : end - 20] = bytes(chunk.compressed_size - 24)
    path.write_bytes(data)
    with read_recording(path) as recording:
        items = list(recording)
    scans = [item for item in items if isinstance(item, Scan)]
    assert 80 < len(scans) < 100 and {scan.z[0, 1] for scan in scans} == {7777}
    assert scans[-1].t == 99
    assert any("a chunk is damaged" in str(item) for item in items)


def test_an_empty_first_payload_does_not_mislabel_json(tmp_path):
    writer = PartWriter(tmp_path / "run.mcap", "trackd", "")
    for payload in (b"", b'{"t": 1, "z": []}', msgpack.packb({"t": 2, "z": []})):
        writer.add(Arrival("a", payload, 1.0))
    writer.finish()
    with writer.path.open("rb") as file:
        labels = [channel.message_encoding for _, channel, _ in make_reader(file).iter_messages()]
    assert labels[1:] == ["json", "msgpack"]


def test_msgpack_as_other_libraries_write_it():
    message = {b"t": msgpack.Timestamp(1700000000, 250_000_000), b"z": [[1, 2]], "by_id": {7: 1}}
    scan = Scan.from_message(decode(msgpack.packb(message)), "a")
    assert (scan.t, scan.z.tolist()) == (1700000000.25, [[1, 2]])


@pytest.mark.parametrize(
    ("t", "single", "warnings"), [(1.7e9, True, 1), (1.7e9, False, 0), (12.5, True, 0)]
)
def test_times_in_float32_are_said_once_if_they_are_coarse(t, single, warnings):
    events = []
    payloads = Payloads({}, events.append)
    for _ in range(2):
        payloads.read(Arrival("a", msgpack.packb({"t": t, "z": []}, use_single_float=single), 0.0))
    assert ["steps of 128 s" in event.fields["detail"] for event in events] == [True] * warnings

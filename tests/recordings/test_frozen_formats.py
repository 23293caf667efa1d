"""Files in every released format must keep opening, whole and with the same meaning."""

import json
import tomllib
from pathlib import Path

import pytest

from trackd.config import load_config, parse_config
from trackd.errors import InputError
from trackd.recordings import read_recording

FROZEN = Path(__file__).parents[1] / "frozen"
SCANS_V1 = [
    {"sensor": "mast", "t": 1700000000.0, "z": [[812.5, 0.125], [1400, -0.75]]},
    {
        "sensor": "boat",
        "t": 1700000000.25,
        "z": [[30.5, -12]],
        "seq": 7,
        "score": [0.9],
        "cov": [[[2, 0.5], [0.5, 3]]],
        "pose": {"position": (-60, 880), "heading": 0.5},
    },
    {"sensor": "kamera-sør", "t": 1700000000.5, "z": [[329.0]]},
    {"sensor": "mast", "t": 1700000001.0, "z": []},
]


def with_header(folder, version):
    header = b'{"format": "trackd-scans", "version": %d}\n' % version
    path = folder / "scans.jsonl"
    path.write_bytes(header + (FROZEN / "scans-v1.jsonl").read_bytes())
    return path


def test_config_version_1_keeps_every_value():
    path = FROZEN / "config-v1.toml"
    assert load_config(path).model_dump(exclude_unset=True) == tomllib.loads(
        path.read_text("utf-8")
    )


def test_a_recording_without_a_header_is_version_1(tmp_path):
    config = load_config(FROZEN / "config-v1.toml")
    for path in (FROZEN / "scans-v1.jsonl", with_header(tmp_path, 1)):
        assert [scan.to_message() for scan in read_recording(path, config)] == SCANS_V1


def test_a_later_version_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 1: .* format version 2"):
        list(read_recording(with_header(tmp_path, 2)))


def test_a_csv_file_of_version_1_keeps_every_column():
    scans = read_recording(FROZEN / "scans-v1.csv", load_config(FROZEN / "config-v1.toml"))
    without_cov = [{key: x for key, x in scan.items() if key != "cov"} for scan in SCANS_V1]
    assert [scan.to_message() for scan in scans] == without_cov


def test_an_mcap_file_of_version_1_keeps_scans_arrivals_and_config():
    with read_recording(FROZEN / "scans-v1.mcap") as recording:
        recording.config = parse_config(json.loads(recording.stored_config()))
        found = [(scan.to_message(), recording.arrival) for scan in recording]
    stored, original = recording.config, load_config(FROZEN / "config-v1.toml")
    assert stored.model_dump(exclude={"mqtt"}) == original.model_dump(exclude={"mqtt"})
    assert found == [(scan, scan["t"] + 0.125) for scan in SCANS_V1]

import json

import pytest

from trackd.config import parse_config
from trackd.errors import InputError
from trackd.recordings import read_recording

EPOCH = 1_772_443_800


def configured(period=0.1, name="a", **keys):
    sensor = {"kind": "position", "noise": [1, 1], "max_range": 99, **keys}
    return parse_config({"tracker": {"period": period}, "sensors": {name: sensor}})


def read(tmp_path, text, config=None):
    (tmp_path / "f").write_text(text)
    items = read_recording(tmp_path / "f", config)
    return list(items), " ".join(items.findings.assumptions)


@pytest.mark.parametrize(
    "text",
    [
        "frame,x,y\n3,1,2",
        "time,x_mm,y_mm\n3,1000,2000",
        "time_ms,X (cm),Y (cm)\n3000,100,200",
        "timestampMs,xMm,yMm\n3000,1000,2000",
        "millis;posX;posY\n3000;1;2",
        "time,cx,cy\n3,1,2",
        "Frame No,center_x,center_y,area\n3,1,2,9",
        "MMSI,BaseDateTime,LAT,LON,SOG,Heading\n9,1970-01-01T00:00:03,1,2,0,511",
        "t,x,y,range,bearing\n3,1,2,2.2,1.1",
        '[{"t": 3, "z": [[1, 2]]}]',
        '[\n {\n  "sensor": "}",\n  "t": "3",\n  "z": [["1", "2"]]\n }\n]',
    ],
)
def test_usual_spellings_and_units(tmp_path, text):
    (scan,), _ = read(tmp_path, text)
    assert (scan.t, scan.z.tolist(), scan.pose) == (3, [[1, 2]], None)


def test_camera_names_the_sensor(tmp_path):
    assert [x.sensor for x in read(tmp_path, "t,camera,x,y\n1,b,1,2\n1,c,1,2")[0]] == ["b", "c"]
    assert [x.sensor for x in read(tmp_path, "t,camera,x,y\n1,b,1,2", configured())[0]] == ["a"]


@pytest.mark.parametrize(("header", "key"), [("when,x,y", "source.t"), ("t,u,v", "source.z")])
def test_a_missing_column_lists_those_found_and_the_key(tmp_path, header, key):
    with pytest.raises(InputError, match=f"the columns are {header.replace(',', ', ')}.*{key}"):
        read(tmp_path, f"{header}\n1,2,3")


def test_a_source_names_columns(tmp_path):
    source = {
        "t": "When?",
        "time_unit": "ms",
        "z": ["u v", "w"],
        "scale": [2, 3],
        "score": "q",
        "when": "k == 'p'",
    }
    (scan,), _ = read(
        tmp_path, "k,When?,u v,w,q\np,500,1,1,0.7\ncar,500,9,9,1", configured(source=source)
    )
    assert (scan.t, scan.z.tolist(), scan.score.tolist()) == (0.5, [[2, 3]], [0.7])


@pytest.mark.parametrize("form", ["{t},1,2", '{{"sensor": "a", "t": {t}, "z": [[1, 2]]}}'])
@pytest.mark.parametrize(
    ("written", "words"),
    [
        (lambda t: round(1e3 * t), "milliseconds"),
        (lambda t: round(1e6 * t), "microseconds"),
        (lambda t: round(1e3 * t) * 10**6, "nanoseconds"),
        (lambda t: f"{25569 + t / 86400:.10f}", "days"),
    ],
)
def test_the_unit_of_times_is_found_and_said(tmp_path, form, written, words):
    rows = [form.format(t=written(EPOCH + k / 10)) for k in range(5)]
    for config in (None, configured()):
        scans, said = read(
            tmp_path, "\n".join(["timestamp,x,y"] * ("z" not in form) + rows), config
        )
        assert [x.t - EPOCH for x in scans] == pytest.approx([0, 0.1, 0.2, 0.3, 0.4], abs=1e-4)
        assert words in said


def test_a_config_that_counts_milliseconds_and_seconds_of_the_day_stay(tmp_path):
    text = "".join(json.dumps({"t": 1000 * EPOCH + 100 * k, "z": []}) + "\n" for k in range(5))
    assert read(tmp_path, text, configured(period=100))[0][1].t == 1000 * EPOCH + 100
    assert read(tmp_path, "t,x,y\n46000.000,1,2\n46000.008,1,2")[0][1].t == 46000.008


def test_a_targets_heading_is_no_pose(tmp_path):
    (scan,), said = read(tmp_path, "t,x,y,heading\n1,1,2,0.5\n1,5,6,0.7")
    assert scan.pose is None and "sensor_heading" in said
    assert read(tmp_path, "t,x,y,heading\n1,1,2,0.5\n1,5,6,0.5")[0][0].pose.heading == 0.5

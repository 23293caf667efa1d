import json

import numpy as np
import pytest

from trackd.config import parse_config
from trackd.recordings import read_recording

BOX = [100.0, 200.0, 140.0, 320.0]


def mot_text(frames):
    rows = ((k, x + 2 * k) for k in frames for x in (100, 600))
    return "".join(f"{k},-1,{x},200,40,120,0.9,-1,-1,-1\n" for k, x in rows)


@pytest.mark.parametrize(
    "text",
    [
        "3,-1,100,200,40,120,0.9,-1,-1,-1",
        "3 -1 100 200  40 120 0.9",
        "3;-1;100,0;200;40;120;0,9;-1;-1;-1",
        "3.000000e+00,-1.0e+00,1.0e+02,2.0e+02,4.0e+01,1.2e+02,9.0e-01",
        "t,left,top,right,bottom,score\n3,100,200,140,320,0.9",
        "frame,x1,y1,x2,y2,conf\n3,100,200,140,320,0.9",
        "t,x,y,width,height,score\n3,100,200,40,120,0.9",
        "Frame,bb_left,bb_top,bb_width,bb_height,conf\n3,100,200,40,120,0.9",
        "t,cx,cy,w,h,score\n3,120,260,40,120,0.9",
        "x_min,y_min,x_max,y_max,class_id,confidence,tracker_id,class_name,frame_index\n"
        "100,200,140,320,0,0.9,,person,3",
    ],
)
def test_every_way_to_write_a_box_gives_its_corners(tmp_path, text):
    (tmp_path / "f").write_text(text + "\n")
    (found,) = read_recording(tmp_path / "f")
    assert (found.t, found.z.tolist(), found.score.tolist()) == (3, [BOX], [0.9])


@pytest.mark.parametrize("row", [[100, 200], [100, 200, 120]])
def test_a_sensor_of_positions_keeps_its_own_columns(tmp_path, row):
    (tmp_path / "f").write_text("t,x,y,width,height\n3,100,200,40,120\n")
    sensor = {"kind": "position", "noise": [1] * len(row), "max_range": 999}
    config = parse_config({"tracker": {"period": 1}, "sensors": {"a": sensor}})
    assert [x.z.tolist() for x in read_recording(tmp_path / "f", config)] == [[row]]


def test_a_frame_without_rows_is_an_empty_scan(tmp_path):
    (tmp_path / "f").write_text(mot_text([1, 4]))
    camera = {"kind": "box", "image": [999, 999]}
    config = parse_config({"tracker": {"period": 0.5}, "sensors": {"a": camera}})
    found = [(x.t, len(x.z)) for x in read_recording(tmp_path / "f", config)]
    assert found == [(0.5, 2), (1, 0), (1.5, 0), (2, 2)]


def test_motchallenge_text_needs_no_config_and_can_be_scored_and_drawn(trackd, tmp_path):
    (det := tmp_path / "det.txt").write_text(mot_text(range(1, 41)))
    done = trackd("replay", det, "--out", out := tmp_path / "tracks.txt")
    assert "image is 1280 x 720" in done.err and "30 frames per second" in done.err
    rows = np.loadtxt(out, delimiter=",")
    np.testing.assert_allclose(
        rows[-2:, :6], [[40, 1, 180, 200, 40, 120], [40, 2, 680, 200, 40, 120]], atol=1
    )
    trackd("replay", det, "--out", table := tmp_path / "tracks.csv")
    assert json.loads(trackd("score", out, table, "--cutoff", 1).out)["idf1"] == 1
    assert trackd("plot", out, "--scans", det, "--out", tmp_path / "p.png").status == 0


def test_a_txt_file_of_point_tracks_stays_json_lines(trackd, folder):
    trackd("replay", folder / "scans.jsonl", "--out", folder / "tracks.txt")
    assert (folder / "tracks.txt").read_text().startswith('{"t":')

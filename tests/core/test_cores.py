"""Helper processes and the second core change no result."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import track

from trackd.compiled.helper_process import HelperProcess
from trackd.evaluation import simulate
from trackd.forest import window
from trackd.numerics.indexing import break_ties, places


def test_a_helper_works_elsewhere_and_its_failure_loses_nothing():
    with HelperProcess() as helper:
        other = helper.submit(os.getpid)()
        assert other != os.getpid()
        os.kill(other, 9)
        assert list(helper.ahead(math.sqrt, [1, 4, 9], 2)) == [1, 2, 3]
    with HelperProcess() as helper, pytest.raises(ValueError, match=r"domain|nonnegative"):
        helper.submit(math.sqrt, -1)()


def test_tracks_do_not_depend_on_the_second_core(monkeypatch):
    simulation = simulate("swarm", 0, 8, 0.2)
    scans = [scan for batch, _ in simulation.frames() for scan in batch]
    alone = track(simulation.config, scans)[-1].tracks.to_message()
    monkeypatch.setattr(window, "_WORTH_A_THREAD", 0)
    assert track(simulation.config, scans)[-1].tracks.to_message() == alone


def test_a_large_replay_equals_the_library_and_names_a_bad_line(tmp_path):
    simulation = simulate("swarm", 0, 20)
    simulation.write(tmp_path)
    lines = (path := tmp_path / "scans.jsonl").read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join([*lines[:30], b'{"sensor": \n', *lines[30:]]))
    assert path.stat().st_size > 2**20
    command = [sys.executable, "-m", "trackd", "replay", path, "-o", "-"]
    done = subprocess.run(command, capture_output=True, text=True)
    scans = [message for message in map(json.loads, lines) if "z" in message]
    expected = [frame.tracks.to_message() for frame in track(simulation.config, scans)]
    assert list(map(json.loads, done.stdout.splitlines())) == expected
    assert "line 31: skipped (malformed)" in done.stderr


@given(*[st.lists(st.sampled_from([-1, 0, 1, 2, 7, 2**32, 2**50, 2**50 + 1]))] * 2)
def test_places_are_those_that_a_list_finds(values, keys):
    found = places(np.array(values, np.int64), np.array(keys, np.int64))
    assert found.tolist() == [keys.index(x) if x in keys else -1 for x in values]


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 9)), min_size=1, max_size=20))
def test_ties_are_broken_as_by_sorting_whole_rows(rows):
    z = np.array(rows, np.float64)
    assert (finished := break_ties(z, order := z[:, 0].argsort())) == (len(set(rows)) == len(rows))
    assert not finished or [rows[n] for n in order] == sorted(rows)

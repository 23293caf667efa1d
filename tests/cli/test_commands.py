import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from trackd.evaluation import SCENES

CROSSING = Path(__file__).parents[2] / "replay_data" / "crossing"
CONFIG, TRUTH = CROSSING / "trackd.toml", CROSSING / "truth.jsonl"


@pytest.mark.parametrize(
    ("arguments", "unloaded"),
    [
        (["--help"], {"numba", "numpy", "scipy", "structlog", "aiomqtt"}),
        (["check", CONFIG], {"numba", "numpy", "structlog"}),
        (["simulate", "demo", "scene", "--frames", "1"], {"numba", "scipy", "structlog", "tqdm"}),
    ],
)
def test_commands_load_only_what_they_need(arguments, unloaded, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "trackd", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    loaded = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "typer" in loaded
    assert not loaded & unloaded


def test_help_names_every_command_and_scene(trackd):
    commands = re.findall(r"^  (\w+) ", trackd("--help").out.partition("Commands:")[2], re.M)
    assert set(commands) >= {"run", "replay", "feed", "demo", "simulate", "score", "check"}
    assert set(SCENES) <= set(re.findall(r"\w+", trackd("simulate", "--help").out))


def test_version(trackd):
    status, out, _ = trackd("--version")
    assert status == 0
    assert re.fullmatch(r"trackd \d+\.\d+\.\d+\n", out)


@pytest.mark.parametrize("arguments", [[CONFIG], ["--config", CONFIG]])
def test_check_describes_a_valid_config(trackd, arguments):
    status, out, _ = trackd("check", *arguments, "--set", "tracker.period=2")
    assert status == 0
    assert "a frame every 2 s" in out
    assert "tower: position, rows [x, y]" in out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["track"], "No such command"),
        (["--log-level", "loud", "check", CONFIG], "loud"),
        (["check"], "name one config"),
        (["check", "absent\x1b[2J.toml"], r"absent\x1b[2J.toml: No such file"),
        (["check", CONFIG, "--set", "tracker.windw=3"], "did you mean 'window'"),
        (["simulate", "swam", "folder"], "did you mean 'swarm'"),
        (["simulate", "demo", CONFIG], "cannot write to the folder"),
        (["score", TRUTH, "absent.jsonl", "--cutoff", "5"], "absent.jsonl: No such file"),
        (["score", TRUTH, TRUTH, "--cutoff", "5"], "truth.jsonl, line 1: expected a list"),
        (
            ["score", TRUTH, CONFIG, "--cutoff", "5"],
            "trackd.toml, line 1: it needs the columns t, id, x and y",
        ),
        (["score", TRUTH, TRUTH], "--cutoff"),
    ],
)
def test_bad_input_is_a_plain_message_and_status_2(trackd, arguments, cause):
    status, out, err = trackd(*arguments)
    assert (status, out) == (2, "")
    assert cause in err
    assert "Traceback" not in err


def test_a_fault_of_the_program_is_status_1(trackd, monkeypatch):
    monkeypatch.setattr("trackd.config.load_config", lambda *_: 1 / 0)
    status, _, err = trackd("check", CONFIG)
    assert status == 1
    assert "unexpected ZeroDivisionError" in err


def test_the_truth_of_a_simulation_scores_perfectly(trackd, tmp_path):
    status, _, err = trackd("simulate", "airspace", tmp_path, "--frames", 5, "--seed", 2)
    assert (status, "--cutoff 80" in err) == (0, True)
    truth, tracks = tmp_path / "truth.jsonl", tmp_path / "tracks.jsonl"
    tracks.write_text(truth.read_text().replace('"targets"', '"tracks"'), encoding="utf-16")
    status, out, _ = trackd("score", truth, tracks, "--cutoff", 80)
    assert status == 0
    assert json.loads(out) == {"gospa": 0, "missed": 0, "false": 0, "switches": 0, "idf1": 1}


def test_a_name_that_the_locale_cannot_spell_is_escaped(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    config = Path(__file__).parents[1] / "frozen" / "config-v1.toml"
    out = subprocess.check_output([sys.executable, "-m", "trackd", "check", config])
    assert rb"kamera-s\xf8r" in out

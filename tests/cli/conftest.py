import gc
import logging
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest
import structlog

from trackd.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _restore_process_settings():
    root, threshold = logging.getLogger(), gc.get_threshold()
    level, handlers, structured = root.level, root.handlers[:], structlog.get_config().copy()
    yield
    root.handlers = handlers
    root.setLevel(level)
    logging.getLogger("trackd").setLevel(logging.NOTSET)
    logging.captureWarnings(False)
    structlog.configure(**structured)
    gc.unfreeze()
    gc.set_threshold(*threshold)


@pytest.fixture
def trackd(capfd):
    """Run the command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Result(ended.value.code, *capfd.readouterr())

    return run


@pytest.fixture
def folder(tmp_path):
    """A copy of a small recording, with its config and truth."""
    return shutil.copytree(Path(__file__).parents[2] / "replay_data/crossing", tmp_path / "scene")

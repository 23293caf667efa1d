import json
import logging

import pytest
import structlog

from trackd.logs import configure_logging

FORGERY = "a\nforged line\x1b[2J\x9b\u202e"


def test_both_kinds_of_record_are_json_off_a_terminal(capsys):
    configure_logging("info", "auto")
    structlog.get_logger().debug("too fine")
    structlog.get_logger().info("frame", tracks=3)
    logging.getLogger("library").info("chatter")
    logging.getLogger("library").warning("lost %s", "contact")
    out, err = capsys.readouterr()
    first, second = map(json.loads, err.splitlines())
    assert out == ""
    assert first.items() >= {"event": "frame", "tracks": 3, "level": "info"}.items()
    assert second.items() >= {"event": "lost contact", "logger": "library"}.items()


@pytest.mark.parametrize("format", ["json", "console"])
def test_text_cannot_forge_a_line_or_drive_the_terminal(capsys, format):
    configure_logging("info", format)
    structlog.get_logger().info(FORGERY, sensor=FORGERY, nested=[FORGERY], **{FORGERY: 1})
    logging.getLogger("library").error(FORGERY)
    structlog.get_logger().error("failed", exc_info=ValueError(FORGERY))
    lines = capsys.readouterr().err.rstrip("\n").split("\n")
    assert all(line.isprintable() for line in lines)
    assert len([line for line in lines if not line.startswith(" ")]) == 3

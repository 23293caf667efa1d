"""Logs on standard error: JSON for machines, aligned text for a terminal."""

import logging
import os
import sys
from collections.abc import MutableMapping
from functools import cache
from typing import Any


def configure_logging(level: str = "info", format: str = "auto", *, lazy: bool = False) -> None:
    """Send structlog's records, and the standard library's, to standard error.

    `format` is `json`, `console`, or `auto`: console on a terminal and JSON elsewhere. Other
    libraries are heard from `warning` up.

    Importing structlog takes a tenth of a second. With `lazy`, for a command that does not call
    structlog itself, that is put off until a library logs something.
    """
    threshold = logging.getLevelNamesMapping()[level.upper()]
    readable = format == "console" or (format == "auto" and sys.stderr.isatty())
    root = logging.getLogger()
    root.handlers = [h for h in root.handlers if not isinstance(h, _Bridge)] + [_Bridge(readable)]
    root.setLevel(max(threshold, logging.WARNING))
    logging.getLogger("trackd").setLevel(threshold)
    logging.captureWarnings(True)
    if not lazy:
        import structlog

        structlog.configure(
            processors=_processors(readable),
            wrapper_class=structlog.make_filtering_bound_logger(threshold),
            logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
        )


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot forge a line or an escape."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class _Bridge(logging.Handler):
    """Writes the standard library's records as structlog writes its own."""

    def __init__(self, readable: bool) -> None:
        super().__init__()
        self._readable = readable

    def emit(self, record: logging.LogRecord) -> None:
        try:
            event: Any = {"event": record.getMessage(), "logger": record.name}
            if record.exc_info:
                event["exc_info"] = record.exc_info
            for processor in _processors(self._readable):
                event = processor(None, record.levelname.lower(), event)
            sys.stderr.write(f"{event}\n")
        except Exception:
            self.handleError(record)


@cache
def _processors(readable: bool) -> list[Any]:
    from structlog import contextvars, dev, processors

    shared = [contextvars.merge_contextvars, processors.add_log_level, processors.format_exc_info]
    if not readable:  # the standard JSON encoder escapes all but printable ASCII
        return [*shared, processors.TimeStamper("iso"), processors.JSONRenderer()]
    colors = sys.stderr.isatty() and not os.environ.get("NO_COLOR")
    renderer = dev.ConsoleRenderer(
        colors=colors, sort_keys=False, exception_formatter=dev.plain_traceback
    )
    return [*shared, processors.TimeStamper("%H:%M:%S", utc=False), _escape, renderer]


def _escape(_logger: object, _method: str, event: MutableMapping[str, Any]) -> dict[str, Any]:
    safe = {printable(k): printable(v) if isinstance(v, str) else v for k, v in event.items()}
    if isinstance(trace := event.get("exception"), str):  # indented, so no line passes for a record
        safe["exception"] = "\n".join(f"    {printable(line)}" for line in trace.split("\n"))
    return safe

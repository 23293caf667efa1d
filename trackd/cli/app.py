"""The table of commands, and the options that come before any of them."""

from collections.abc import Callable
from typing import Annotated, Literal

import typer

from trackd.cli import check, compile, evaluate, init, live, plot, replay
from trackd.logs import configure_logging

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

Command = Callable[..., None]

_LIVE: list[Command] = [live.demo, live.run, live.feed]
_OFFLINE: list[Command] = [
    replay.replay,
    init.init,
    evaluate.simulate,
    evaluate.score,
    plot.plot,
    check.check,
    compile.compile,
]
for _command in _LIVE + _OFFLINE:
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"trackd {version('trackd')}")
        raise typer.Exit


@app.callback()
def root(
    context: typer.Context,
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"],
        typer.Option(
            envvar="TRACKD_LOG_LEVEL", case_sensitive=False, help="The least severe level to log."
        ),
    ] = "info",
    log_format: Annotated[
        Literal["auto", "json", "console"],
        typer.Option(
            envvar="TRACKD_LOG_FORMAT", help="auto means console on a terminal, and JSON elsewhere."
        ),
    ] = "auto",
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Real-time multi-target tracking: sensor scans in, tracks out. Start with `trackd demo`."""
    offline = context.invoked_subcommand in [command.__name__ for command in _OFFLINE]
    configure_logging(log_level, log_format, lazy=offline)

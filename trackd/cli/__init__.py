"""The `trackd` command. Each command imports what it needs when it runs, so `--help` is quick."""

import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from trackd.errors import InputError
from trackd.logs import printable


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit: 0 done, 2 bad usage or input, 1 anything else."""
    # trackd's matrices are tiny: a BLAS thread pool would only spin at start-up.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a sensor's name may not fit the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    from trackd.cli.app import app

    try:
        try:
            app(arguments, prog_name="trackd")
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        _abandon_standard_output()
        sys.exit(1)
    except InputError as error:
        _fail(2, str(error))
    except OSError as error:
        _abandon_standard_output()
        _fail(1, ": ".join(str(part) for part in (error.filename, error.strerror or error) if part))
    except Exception as error:
        import traceback

        _fail(1, f"unexpected {type(error).__name__}\n{traceback.format_exc()}")
    sys.exit(0)


def _fail(status: int, message: str) -> NoReturn:
    lines = map(printable, message.rstrip().split("\n"))
    print("trackd: error:", "\n  ".join(lines), file=sys.stderr)
    sys.exit(status)


def _abandon_standard_output() -> None:
    """Keep the interpreter's last flush from reporting the same failure again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

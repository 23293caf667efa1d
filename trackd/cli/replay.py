"""`trackd replay`."""

import gc
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trackd.cli.console import Skips, counted, progress, say
from trackd.cli.options import ConfigOption, SetOption
from trackd.errors import InputError

if TYPE_CHECKING:
    from trackd.messages import Frame, Output
    from trackd.recordings import Recording
    from trackd.tracker import Tracker


def replay(
    recording: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDING", help="Scans as JSON Lines, plain or gzip; - is standard input."
        ),
    ],
    config: ConfigOption = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="Write tracks; - is standard output."),
    ] = None,
    smoothed: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the smoothed tracks.")
    ] = None,
    intensity: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the iFilter's intensity.")
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Track a recording, without a broker, as fast as it goes.

    Without --config, the trackd.toml beside the recording is used.
    """
    asked = {"tracks": out, "smoothed": smoothed, "intensity": intensity}
    paths = {topic: path for topic, path in asked.items() if path is not None}
    if not paths:
        raise InputError("say where the tracks go: --out FILE, or --out - for standard output")

    with ExitStack() as stack:
        with _loading():
            from trackd.config import load_config
            from trackd.recordings import MessageWriter, read_recording, refuse_overwriting

            scans = stack.enter_context(read_recording(recording))
            config = config or _config_beside(recording)
            settings = load_config(config, overrides or ())
            refuse_overwriting(inputs=[recording, config], outputs=paths.values())
            writers = {topic: stack.enter_context(MessageWriter(p)) for topic, p in paths.items()}

            from trackd.tracker import Tracker

            tracker = Tracker(settings, smoothed=bool(smoothed), intensity=bool(intensity))
            tracker.warm_up(on_compile=_announce_compilation)

        started, skips = time.perf_counter(), Skips()
        frames = used = 0
        with progress(scans.size, "B") as advance:
            for frame in _track(scans, tracker, skips, advance):
                is_new = frame.scans > 0  # if not, it only carries the smoothed output's tail
                frames, used = frames + is_new, used + frame.scans
                results: dict[str, Sequence[Output]] = {
                    "tracks": [frame.tracks] if is_new else [],
                    "smoothed": frame.smoothed,
                    "intensity": [frame.intensity] if frame.intensity else [],
                }
                for topic, writer in writers.items():
                    for result in results[topic]:
                        writer.write(result.to_message())
        if not frames:
            raise InputError(f"{scans.name}: no scan fits {config}; {skips}")

    seconds = time.perf_counter() - started
    summary = (
        f"Replayed {counted(used, 'scan')} as {counted(frames, 'frame')} in {seconds:.2f} s "
        f"({1000 * seconds / frames:.1f} ms a frame)"
    )
    say(f"{summary}; {skips}" if skips else summary, logging.WARNING if skips else logging.INFO)


def _track(
    scans: "Recording", tracker: "Tracker", skips: Skips, advance: Callable[[int], object]
) -> Iterator["Frame"]:
    from trackd.messages import ScanRejected
    from trackd.recordings import Rejected

    for item in scans:
        advance(scans.position)
        if isinstance(item, Rejected):
            skips.add(item.place, item.error.reason, str(item.error))
            continue
        try:
            yield from tracker.push(item)
        except ScanRejected as error:
            skips.add(scans.place, error.reason, str(error))
    yield from tracker.flush()


def _config_beside(recording: Path) -> Path:
    beside = recording.parent / "trackd.toml"
    if str(recording) == "-":
        raise InputError("a recording on standard input needs --config FILE")
    if not beside.exists():
        raise InputError(f"no config: pass --config FILE, or put one at {beside}")
    say(f"Using the config {beside}")
    return beside


def _announce_compilation() -> None:
    say("Compiling the tracking kernels. This happens once, and takes about a minute.")


@contextmanager
def _loading() -> Iterator[None]:
    """Keep the garbage collector off what start-up loads, and make it run seldom afterwards.

    Messages are thousands of short-lived lists without cycles. At the usual threshold they would
    set off collections that walk all of numba's objects to free nothing.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(200_000)
        gc.enable()

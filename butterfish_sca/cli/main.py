"""Starting and ending the command's process. For a short fit, that is most of the wait."""

import atexit
import contextlib
import gc
import os
import signal
import sys
from collections.abc import Iterator

NEED_THE_ENGINE = (
    *("fit", "retro", "history", "residuals", "profile", "jitter", "selftest", "hindcast", "reweight"),
    *("project", "advice"),
)
INTERRUPTED = 130  # the exit code, as in a shell


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # starting its threads costs more than they give here
    gc.set_threshold(100_000, 20, 100)  # imports and tracing make many objects, and hardly any garbage
    with _ended_quickly(), contextlib.ExitStack() as started:
        with _left_at_once_if_interrupted():
            started.enter_context(_engine_started(sys.argv[1:]))
            from butterfish_sca.cli.app import run
        run()


@contextlib.contextmanager
def _left_at_once_if_interrupted() -> Iterator[None]:
    """An import may swallow Ctrl-C or turn it into another error, and nothing has been written yet."""
    was = signal.getsignal(signal.SIGINT)
    if was is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, was)


@contextlib.contextmanager
def _engine_started(arguments: list[str]) -> Iterator[None]:
    """JAX comes first, so that compiled programs can load on another core while the rest is imported."""
    if len(arguments) < 2 or arguments[0] not in NEED_THE_ENGINE or "--help" in arguments:
        yield
        return
    gc.disable()
    from butterfish_sca.runtime.compile_cache import foreseeing

    with foreseeing(f"{arguments[0]} {os.path.basename(arguments[1])}"):  # next year's run is likely in another folder
        gc.freeze()
        gc.enable()
        yield


@contextlib.contextmanager
def _ended_quickly() -> Iterator[None]:
    """Once threads have ended and libraries have cleaned up, leave without taking each program and module apart."""
    codes: list[int] = []

    @atexit.register  # first, so it runs last
    def leave() -> None:
        with contextlib.suppress(OSError, ValueError, AttributeError):  # Python's own ending deals with a lost stream
            sys.stdout.flush()
            sys.stderr.flush()
            if codes:
                os._exit(codes[0])

    try:
        yield
    except SystemExit as ending:
        if isinstance(ending.code, int):
            codes.append(ending.code)
        raise

"""Starting the command's process. For a short fit, that is most of the wait."""

import contextlib
import gc
import importlib
import os
import signal
import sys
from collections.abc import Iterator

from butterfish_sca.runtime.workers import collect_garbage_seldom
from butterfish_sca.runtime.xla_flags import tune_this_process

# The commands that are sure to need JAX. Any other imports it when it gets there, if at all.
NEED_THE_ENGINE = {
    "fit",
    "retrospective",
    "history",
    "residuals",
    "profile",
    "jitter",
    "self-test",
    "hindcast",
    "reweight",
    "project",
    "advice",
    "system-points",
}
INTERRUPTED = 130  # the exit code after Ctrl-C, as in a shell


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # starting its threads costs more than they give here
    tune_this_process()
    collect_garbage_seldom()
    with _left_at_once_if_interrupted():
        from butterfish_sca.cli.app import current_name, run

        arguments = sys.argv[1:]
        if len(arguments) > 1 and current_name(arguments[0]) in NEED_THE_ENGINE and "--help" not in arguments:
            _import_the_engine()
    run()


@contextlib.contextmanager
def _left_at_once_if_interrupted() -> Iterator[None]:
    """Within this, Ctrl-C ends the process. An import may swallow it, and nothing has been written yet."""
    usual_handler = signal.getsignal(signal.SIGINT)
    if usual_handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual_handler)


def _import_the_engine() -> None:
    """Import JAX and pandas. What they make will last, so the garbage collector need never look through it."""
    gc.disable()
    importlib.import_module("butterfish_sca.inference")
    importlib.import_module("butterfish_sca.api.fitting")
    gc.freeze()
    gc.enable()

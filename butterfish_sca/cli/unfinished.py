"""Keeping a fit and its peels when the studies that its run file asks for stop short."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

import butterfish_sca as bsca
from butterfish_sca.runtime.disk import write_file


@contextlib.contextmanager
def kept_if_stopped(fit: "bsca.Fit", folder: Path) -> Iterator[None]:
    """If the work within this is refused or interrupted, the fit is saved in `folder`.

    That is among the checkpoints, so any earlier result stays whole. It is removed once the work is done.
    """
    from butterfish_sca.results import archive

    try:
        yield
    except (bsca.InputError, KeyboardInterrupt) as stop:
        with contextlib.suppress(OSError):  # the first trouble is the one to report
            write_file(folder / archive.FILE_NAME, archive.pack(fit))
            if isinstance(stop, bsca.InputError):
                raise bsca.InputError(f"{stop}\nThe fit itself is kept in {folder / archive.FILE_NAME}") from None
        raise
    shutil.rmtree(folder, ignore_errors=True)
    with contextlib.suppress(OSError):  # other studies may have theirs there
        folder.parent.rmdir()

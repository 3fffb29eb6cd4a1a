"""The methods, by the run file's `model`."""

from butterfish_sca.config.defaults import with_lowestoft_defaults
from butterfish_sca.config.run import Run
from butterfish_sca.methods.catch_at_age.method import CatchAtAge
from butterfish_sca.methods.method import Method
from butterfish_sca.results.fit import Fit, Study

METHODS: dict[str, Method] = {"state-space": CatchAtAge(), "asap3": CatchAtAge()}


def method_of(run: Run) -> Method:
    return METHODS[run.config.model]


def assess(run: Run, optimizer: str = "trust-region", device: str | None = None) -> Fit:
    """Fit a run by its method."""
    return method_of(run).fit(with_lowestoft_defaults(run), optimizer, device)


def check_run(run: Run) -> Study:
    """Validate a run as its method would, and tabulate its data. This also reads every file that the run names."""
    return method_of(run).check(with_lowestoft_defaults(run))

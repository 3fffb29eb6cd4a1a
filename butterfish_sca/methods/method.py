"""What every method provides: a way from a run's data and settings to an assessment.

Reports and comparisons read only the `Fit` that a method gives, which is plain tables. Peels, projections and advice
read only the `Assessment`. So a new method gets all of them by providing these two.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.results.draws import Draws
from butterfish_sca.results.fit import Fit, Study

if TYPE_CHECKING:
    from butterfish_sca.management.projections.source import DrawSource
    from butterfish_sca.management.reference_points.system import SteadySystem


class StockEstimates(NamedTuple):
    """One stock's history, in the years that count."""

    years: np.ndarray  # calendar years
    series: dict[str, np.ndarray]  # "ssb", "f" and "recruitment", each [years]
    was_fished: np.ndarray  # [years]
    numbers: np.ndarray | None = None  # [years, ages], on 1 January; None for a method without ages


class Assessment(ABC):
    """A fitted model of a list of stocks, which is mostly a list of one."""

    converged: bool

    @property
    @abstractmethod
    def stocks(self) -> list[StockEstimates]: ...

    @abstractmethod
    def refit(
        self, inputs: Sequence[Inputs] | None = None, *, last_year: int | None = None, room_for: int = 0
    ) -> "Assessment":
        """The same model fitted again, starting from these estimates.

        `inputs` are other data for each stock, with the same sources and ages; by default the data stay as they are.
        They may have more years. Any data after `last_year` are left out. With `room_for`, this refit and those made
        from it share their compiled programs, up to that many years of data.
        """

    def draw_source(self, posterior: Draws | None = None) -> "DrawSource":
        """What projections and advice draw from. A method whose `studies` include those overrides this."""
        raise NotImplementedError

    def steady_system(self, run: Run) -> "SteadySystem":
        """The stocks under their average conditions and this run's [system_points], with the delta method's rows."""
        raise NotImplementedError


class Method(ABC):
    """A choice of the run file's `model`. Nothing but `fit` and `restore` may load JAX."""

    # Those that can be made of its fits, by the names of their functions. Any other is refused in a plain sentence.
    studies: ClassVar[frozenset[str]] = frozenset({"retrospective", "history"})

    @abstractmethod
    def check(self, run: Run) -> Study:
        """Validate what `fit` would be given, as it would, and tabulate the data."""

    @abstractmethod
    def fit(self, run: Run, optimizer: str, device: str | None) -> Fit:
        """A fit that fails to converge is returned, and says so. `device` is a JAX device."""

    @abstractmethod
    def restore(
        self, run: Run, estimates: Mapping[str, Any], summary: Mapping[str, Any], device: str | None
    ) -> Assessment:
        """The assessment behind a fit that has these estimates and this summary, without fitting it again."""

"""Predation, as its own source of mortality. Importing a mode here registers it."""

from butterfish_sca.forms.registry import registered
from butterfish_sca.population.predation.base import Mode as Mode
from butterfish_sca.population.predation.base import Predation as Predation
from butterfish_sca.population.predation.context import ContextMode as ContextMode
from butterfish_sca.population.predation.covariate import CovariateMode as CovariateMode
from butterfish_sca.population.predation.fleet import FleetMode as FleetMode

MODES = registered(Mode, globals())  # type: ignore[type-abstract]

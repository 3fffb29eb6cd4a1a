"""Predation, as its own source of mortality. Importing a mode here registers it."""

from butterfish_sca.forms.registry import registered
from butterfish_sca.model.mortality.predation.base import Mode as Mode
from butterfish_sca.model.mortality.predation.base import Predation as Predation
from butterfish_sca.model.mortality.predation.context import ContextMode as ContextMode
from butterfish_sca.model.mortality.predation.covariate import CovariateMode as CovariateMode
from butterfish_sca.model.mortality.predation.fleet import FleetMode as FleetMode

MODES = registered(Mode, globals())  # type: ignore[type-abstract]

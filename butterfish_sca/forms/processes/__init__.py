"""Random processes over years and ages. Importing one with a name here offers it to covariates."""

from butterfish_sca.forms.processes.ar1 import Ar1 as Ar1
from butterfish_sca.forms.processes.base import Process as Process
from butterfish_sca.forms.processes.base import SeriesProcess as SeriesProcess
from butterfish_sca.forms.processes.cohorts import Cohorts as Cohorts
from butterfish_sca.forms.processes.prior import Prior as Prior
from butterfish_sca.forms.processes.random_walk import RandomWalk as RandomWalk
from butterfish_sca.forms.registry import registered

FORMS = registered(SeriesProcess, globals())  # type: ignore[type-abstract]

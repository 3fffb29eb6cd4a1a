"""Selectivity at age. Importing a form here registers it."""

from butterfish_sca.forms.registry import registered
from butterfish_sca.forms.selectivity.base import Selectivity as Selectivity
from butterfish_sca.forms.selectivity.by_age import ByAge as ByAge
from butterfish_sca.forms.selectivity.decreasing_logistic import DecreasingLogistic as DecreasingLogistic
from butterfish_sca.forms.selectivity.double_logistic import DoubleLogistic as DoubleLogistic
from butterfish_sca.forms.selectivity.double_normal import DoubleNormal as DoubleNormal
from butterfish_sca.forms.selectivity.logistic import Logistic as Logistic

FORMS = registered(Selectivity, globals())  # type: ignore[type-abstract]

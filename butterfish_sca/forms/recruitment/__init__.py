"""Expected recruitment. Importing a form here registers it."""

from butterfish_sca.forms.recruitment.base import Recruitment as Recruitment
from butterfish_sca.forms.recruitment.base import StockRecruit as StockRecruit
from butterfish_sca.forms.recruitment.beverton_holt import BevertonHolt as BevertonHolt
from butterfish_sca.forms.recruitment.hockey_stick import HockeyStick as HockeyStick
from butterfish_sca.forms.recruitment.mean import Mean as Mean
from butterfish_sca.forms.recruitment.random_walk import RandomWalkRecruitment as RandomWalkRecruitment
from butterfish_sca.forms.recruitment.ricker import Ricker as Ricker
from butterfish_sca.forms.registry import registered

FORMS = registered(Recruitment, globals())  # type: ignore[type-abstract]
CURVES = [name for name, form in FORMS.items() if issubclass(form, StockRecruit)]

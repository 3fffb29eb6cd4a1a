"""Likelihoods of age compositions. Importing a form here registers it."""

from butterfish_sca.forms.compositions.base import Composition as Composition
from butterfish_sca.forms.compositions.dirichlet import DirichletMiss0 as DirichletMiss0
from butterfish_sca.forms.compositions.dirichlet import DirichletPool0 as DirichletPool0
from butterfish_sca.forms.compositions.dirichlet_multinomial import DirichletMultinomial as DirichletMultinomial
from butterfish_sca.forms.compositions.logistic_normal import LogisticNormalMiss0 as LogisticNormalMiss0
from butterfish_sca.forms.compositions.logistic_normal import LogisticNormalPool0 as LogisticNormalPool0
from butterfish_sca.forms.compositions.logistic_normal_ar1 import LogisticNormalAr1 as LogisticNormalAr1
from butterfish_sca.forms.compositions.multinomial import Multinomial as Multinomial
from butterfish_sca.forms.compositions.multivariate_logistic import MultivariateLogistic as MultivariateLogistic
from butterfish_sca.forms.registry import registered

FORMS = registered(Composition, globals())  # type: ignore[type-abstract]

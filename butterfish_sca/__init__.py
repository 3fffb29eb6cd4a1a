"""Age-structured stock assessment in JAX. The names in `__all__` are the public interface; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from butterfish_sca.errors import InputError
from butterfish_sca.version import __version__

if TYPE_CHECKING:
    from butterfish_sca.advice.plan_b import plan_b as plan_b
    from butterfish_sca.api import fit as fit
    from butterfish_sca.api import project as project
    from butterfish_sca.archive import load as load
    from butterfish_sca.data_tools import check as check
    from butterfish_sca.data_tools import convert as convert
    from butterfish_sca.data_tools import write_example as write_example
    from butterfish_sca.diagnostics.compare import compare as compare
    from butterfish_sca.diagnostics.hindcast import hindcast as hindcast
    from butterfish_sca.diagnostics.jitter import jitter as jitter
    from butterfish_sca.diagnostics.jobs import Compute as Compute
    from butterfish_sca.diagnostics.profile import profile as profile
    from butterfish_sca.diagnostics.residuals import one_step_ahead as one_step_ahead
    from butterfish_sca.diagnostics.retrospective import historical_retrospective as historical_retrospective
    from butterfish_sca.diagnostics.retrospective import retrospective as retrospective
    from butterfish_sca.diagnostics.reweight import reweight as reweight
    from butterfish_sca.diagnostics.self_test import self_test as self_test
    from butterfish_sca.diagnostics.sensitivity import sensitivity as sensitivity
    from butterfish_sca.estimators.abundance import predator_abundance as predator_abundance
    from butterfish_sca.estimators.conn import combine_indices as combine_indices
    from butterfish_sca.estimators.consumption import consumption as consumption
    from butterfish_sca.estimators.prey_lengths import prey_ages as prey_ages
    from butterfish_sca.estimators.stomachs import stomach_means as stomach_means
    from butterfish_sca.report.figures import figure as figure
    from butterfish_sca.report.figures import figure_names as figure_names
    from butterfish_sca.results import Fit as Fit
    from butterfish_sca.results import Study as Study
    from butterfish_sca.saving import save as save

# Imported at first use, so that `--help` and reading a saved fit don't wait for JAX.
_MODULES = {
    "api": ("fit", "project"),
    "results": ("Fit", "Study"),
    "archive": ("load",),
    "saving": ("save",),
    "data_tools": ("check", "convert", "write_example"),
    "report.figures": ("figure", "figure_names"),
    "advice.plan_b": ("plan_b",),
    "diagnostics.compare": ("compare",),
    "diagnostics.hindcast": ("hindcast",),
    "diagnostics.jitter": ("jitter",),
    "diagnostics.jobs": ("Compute",),
    "diagnostics.profile": ("profile",),
    "diagnostics.residuals": ("one_step_ahead",),
    "diagnostics.retrospective": ("historical_retrospective", "retrospective"),
    "diagnostics.reweight": ("reweight",),
    "diagnostics.self_test": ("self_test",),
    "diagnostics.sensitivity": ("sensitivity",),
    "estimators.abundance": ("predator_abundance",),
    "estimators.conn": ("combine_indices",),
    "estimators.consumption": ("consumption",),
    "estimators.prey_lengths": ("prey_ages",),
    "estimators.stomachs": ("stomach_means",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = ["InputError", "__version__"]
__all__ += sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'butterfish_sca' has no attribute '{name}'")
    return getattr(import_module(f"butterfish_sca.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

"""From a run to its checked data."""

from dataclasses import replace

from butterfish_sca.config import checks, schema
from butterfish_sca.config.edits import edited_inputs
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.data import yearly
from butterfish_sca.forms import recruitment
from butterfish_sca.model.asap3.objective import Asap3
from butterfish_sca.model.mortality.predation import MODES
from butterfish_sca.model.objective import Objective

OBJECTIVES = {objective.name: objective for objective in (Objective(), Asap3())}


def prepare(run: Run) -> Inputs:
    """Notices about the data go to `run.files.notices`."""
    config, objective = run.config, OBJECTIVES[run.config.model]
    if config.predation and config.predation.mode not in MODES:
        raise run.fault("predation.mode", schema.not_among(config.predation.mode, MODES))
    objective.check_options(run)
    inputs, as_read, blocks = edited_inputs(run)
    inputs = replace(inputs, discards=objective.fits_discards(config, as_read))
    if config.predation:
        inputs = MODES[config.predation.mode]().add_predators(run, config.predation, inputs, blocks)
    inputs = blocks.into(inputs)
    if config.projection:
        check_projection(run, inputs, config.projection)
    checks.check_data(run, inputs)
    if config.retrospective.history:
        yearly.read_history(run.files, config.retrospective.history)  # a fault in it should come before the fit
    return objective.completed(run, inputs, as_read)


def check_projection(run: Run, inputs: Inputs, projection: schema.Projection) -> None:
    has_curve = OBJECTIVES[run.config.model].has_curve(run.config)
    for name, scenario in projection.scenarios.items():
        key = f"projection.scenarios.{name}"
        if not has_curve and any(rule.f == "msy" for rule in scenario.yearly(projection.years)):
            curves = " or ".join(f'"{curve}"' for curve in recruitment.CURVES)
            raise run.fault(key, f"FMSY needs a stock-recruit curve: set numbers.recruitment to {curves}")
        if (projection.m2_scale if scenario.m2_scale is None else scenario.m2_scale) != 1 and not inputs.predators:
            raise run.fault(key, 'm2_scale needs an M2: use [predation] with mode = "fleet" or "covariate"')

"""From a run to its checked data."""

from dataclasses import replace

from butterfish_sca.config import checks, keys, schema
from butterfish_sca.config.edits import edited_inputs
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.projection_checks import check_future
from butterfish_sca.config.run import Run
from butterfish_sca.data import yearly
from butterfish_sca.methods.asap3.objective import Asap3
from butterfish_sca.model.objective import Objective
from butterfish_sca.population.predation import MODES

OBJECTIVES = {objective.name: objective for objective in (Objective(), Asap3())}


def prepare(run: Run) -> Inputs:
    """Notices about the data go to `run.files.notices`."""
    config, objective = run.config, OBJECTIVES[run.config.model]
    if config.predation and not config.stocks:
        if config.predation.mode == "joint":
            raise run.fault("predation.mode", '"joint" needs [stocks] in place of data')
        if config.predation.mode not in MODES:
            raise run.fault("predation.mode", schema.not_among(config.predation.mode, [*MODES, "joint"]))
        for key in sorted(config.predation.model_fields_set & schema.JOINT_KEYS):
            raise run.fault(f"predation.{key}", 'this goes with mode = "joint"')
    objective.check_options(run)
    inputs, as_read, blocks = edited_inputs(run)
    inputs = replace(inputs, discards=objective.fits_discards(config, as_read))
    if config.predation:
        inputs = MODES[config.predation.mode]().add_predators(run, config.predation, inputs, blocks)
    inputs = keys.with_age_keys(run, blocks.into(inputs))
    keys.check_lengths(run, inputs, [fleet.name for fleet in as_read.fleets] + [each.name for each in as_read.surveys])
    check_future_of(run, inputs)
    checks.check_data(run, inputs)
    for path in config.retrospective.history:
        yearly.read_history(run.files, path)  # a fault in it should come before the fit
    return objective.completed(run, inputs, as_read)


def check_future_of(run: Run, inputs: Inputs) -> None:
    check_future(run, inputs, OBJECTIVES[run.config.model].has_curve(run.config))

"""From a run to its checked data. Notices about them go to each run's `files.notices`."""

from dataclasses import replace

from butterfish_sca.config import checks, keys, schema
from butterfish_sca.config.edits import edited_inputs
from butterfish_sca.config.food import read_food
from butterfish_sca.config.future_runs import checked_future_runs
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.projection_checks import check_future
from butterfish_sca.config.run import Run
from butterfish_sca.config.stocks import check_stocks, stock_runs
from butterfish_sca.config.system_settings import check_system_points
from butterfish_sca.data import yearly
from butterfish_sca.data.text import spans
from butterfish_sca.methods.asap3.objective import Asap3
from butterfish_sca.methods.state_space.objective import StateSpace
from butterfish_sca.model.run_data import RunData, StockData
from butterfish_sca.population.predation import MODES

OBJECTIVES = {objective.name: objective for objective in (StateSpace(), Asap3())}


def prepare(run: Run) -> RunData:
    if not run.config.stocks:
        check_system_points(run)
        return RunData(run, (_stock_data("", run),))
    runs = stock_runs(run)
    check_stocks(run, runs)
    return _together(RunData(run, tuple(_stock_data(name, its_run) for name, its_run in runs.items())))


def _stock_data(name: str, run: Run) -> StockData:
    return StockData(name, run, OBJECTIVES[run.config.model], stock_inputs(run, is_joint=bool(name)))


def stock_inputs(run: Run, is_joint: bool = False) -> Inputs:
    """Those of a run of one stock."""
    config = run.config
    objective = OBJECTIVES[config.model]
    if config.predation and not config.stocks:
        _check_predation_mode(run, config.predation)
    objective.check_options(run)

    inputs, as_read, blocks = edited_inputs(run)
    inputs = replace(inputs, is_joint=is_joint, discards=objective.fits_discards(config, as_read))
    if config.predation:
        inputs = MODES[config.predation.mode]().add_predators(run, config.predation, inputs, blocks)
    inputs = keys.with_age_keys(run, blocks.applied_to(inputs))

    sources = [fleet.name for fleet in as_read.fleets] + [survey.name for survey in as_read.surveys]
    keys.check_lengths(run, inputs, sources)
    check_future(run, inputs, objective.has_curve(config))
    checks.check_data(run, inputs)
    for path in config.retrospective.history:
        yearly.read_history(run.files, path)  # a fault in it should come before the fit
    return objective.completed(run, inputs, as_read)


def _check_predation_mode(run: Run, predation: schema.PredationSettings) -> None:
    """That of a run of one stock."""
    if predation.mode == "joint":
        raise run.fault("predation.mode", '"joint" needs [stocks] in place of data')
    if predation.mode not in MODES:
        raise run.fault("predation.mode", schema.not_among(predation.mode, [*MODES, "joint"]))
    joint_keys = sorted(predation.model_fields_set & schema.JOINT_KEYS)
    if joint_keys:
        raise run.fault(f"predation.{joint_keys[0]}", 'this goes with mode = "joint"')


def _together(data: RunData) -> RunData:
    """The stocks of a joint run, checked against each other, with who eats whom."""
    run = data.run
    is_shared = data.is_modelled.all(1)  # [years]
    if not is_shared.any():
        raise run.fault("stocks", "they have no year in common")
    checks.check_peels(run, run.config.retrospective.peels, len(data.years) - int(is_shared.argmax()))

    food = None
    if run.config.predation:
        stocks = {stock.name: stock.inputs.stock for stock in data.stocks}
        food = read_food(run, run.config.predation, stocks, data.years)
    inputs = []
    for stock in data.stocks:
        is_prey = bool(food and food.links[:, food.classes.of[stock.name]].any())
        inputs.append(replace(stock.inputs, is_prey=is_prey))
    data = replace(data.with_inputs(inputs), food=food)

    for path in run.config.retrospective.history:
        for stock in data.stocks:
            yearly.read_history(run.files, path, stock.name)  # a fault in it should come before the fit
    if run.config.projection or run.config.advice:
        has_curves = [stock.objective.has_curve(stock.run.config) for stock in data.stocks]
        checked_future_runs(run, inputs, has_curves)
    if food:
        _note_what_predation_assumes(data)
    return data


def _note_what_predation_assumes(data: RunData) -> None:
    files = data.run.files
    for stock, is_modelled in zip(data.stocks, data.is_modelled.T, strict=True):
        if not is_modelled.all():
            files.note(
                f"{stock.name} has no data in {spans(data.years[~is_modelled])}. As predator and as prey it is held "
                "there at the estimates of its nearest year, and the intervals leave out that this is uncertain."
            )
    prey = [stock.name for stock in data.stocks if stock.inputs.is_prey]
    if prey:
        files.note(f"The M of {', '.join(prey)} stands as M1. If it already covers these predators, they count twice.")

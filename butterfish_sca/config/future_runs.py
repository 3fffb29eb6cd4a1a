"""Each stock's settings for projections and advice, checked against its data."""

from collections.abc import Sequence

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.projection_checks import check_future
from butterfish_sca.config.run import Run
from butterfish_sca.config.stocks import stock_runs, with_its_projection


def checked_future_runs(run: Run, inputs: Sequence[Inputs], has_curves: Sequence[bool]) -> list[Run]:
    """A run for each stock. `inputs` are their data, and `has_curves` says which have a stock-recruit curve."""
    runs = [run]
    if run.config.stocks:
        last_years = {int(its_inputs.stock.years[-1]) for its_inputs in inputs}
        if len(last_years) > 1:
            raise run.fault(
                "projection", "a joint projection needs all stocks to end in the same year. Set their years"
            )
        runs = [with_its_projection(run, name, its_run) for name, its_run in stock_runs(run).items()]
    for its_run, its_inputs, has_curve in zip(runs, inputs, has_curves, strict=True):
        check_future(its_run, its_inputs, has_curve)
    return runs

"""From a fit to each stock's forecast, for projections and advice alike."""

from collections.abc import Sequence

from butterfish_sca.config.future_runs import checked_future_runs
from butterfish_sca.config.projection_settings import Assumptions
from butterfish_sca.config.run import Run
from butterfish_sca.management.advice.retro import rho_at_age, with_peels
from butterfish_sca.management.projections.forecast import Forecast
from butterfish_sca.management.projections.source import DrawSource
from butterfish_sca.methods.base_run import base_run
from butterfish_sca.results.fit import Fit, draws_of
from butterfish_sca.results.stocks import each_stock
from butterfish_sca.runtime.jobs import Compute

# These are the defaults. With them, advice differs between seeds by less than 1%; see docs/advice.md.
DRAWS = 6000
DRAWS_FOR_ADVICE = 40_000


def source_and_runs(fit: Fit, run: Run, study: str) -> tuple[DrawSource, list[Run]]:
    """Where this `study`'s draws come from, and each stock's checked settings, as they follow from those of `run`.

    The draws are the posterior's, if the fit has one whose chains mixed.
    """
    has_posterior = fit.summary.get("posterior", {}).get("converged")
    source = base_run(fit, study).assessment.draw_source(draws_of(fit) if has_posterior else None)
    inputs = [stock.inputs for stock in source.stocks]
    return source, checked_future_runs(run, inputs, [stock.has_curve for stock in source.stocks])


def forecasts_of(
    fit: Fit,
    source: DrawSource,
    runs: Sequence[Run],
    assumed: Sequence[Sequence[Assumptions]],
    compute: Compute | None = None,
) -> tuple[Fit, list[Forecast]]:
    """The fit, with any peels that are needed; and each stock's forecast. `assumed` has each stock's assumptions."""
    fit = with_peels(fit, [assumptions for of_stock in assumed for assumptions in of_stock], compute)
    forecasts = []
    for position, stock_fit in enumerate(each_stock(fit)):
        forecasts.append(Forecast(source, position, runs, rho_at_age(stock_fit, assumed[position])))
    return fit, forecasts

"""What a user should know where ASAP3's ways may mislead, or where ours differ from them."""

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.data.text import spans
from butterfish_sca.population.context import Context

FAR_OFF = 3.0  # standard deviations; a judgement


def notices(config: schema.Config, inputs: Inputs, has_guesses: bool) -> list[str]:
    """`has_guesses` says that the data came with ASAP3's own settings."""
    stock = inputs.stock
    texts = []
    if has_guesses and stock.first_year > inputs.first_year_of_data:
        texts.append(
            f"The file's guesses of first-year numbers and F were made for {inputs.first_year_of_data}, not "
            f"{stock.first_year}."
        )
    if stock.first_age != 1:
        texts.append(
            f"As in ASAP3, recruits are paired with the SSB of the year before, though the first age is "
            f'{stock.first_age}. That bears on the stock-recruit curve and MSY. model = "state-space" takes the '
            f"true lag."
        )
    if config.reference_points.average_years is None:
        last = stock.years[-1]
        texts.append(
            "Reference points average the last five years' selectivity and biology, where ASAP3 takes the last year's. "
            f"To get ASAP3's, add under [reference_points]: average_years = [{last}, {last}]"
        )
    return texts


def zero_catch_warnings(context: Context, residuals: np.ndarray) -> list[str]:
    """ASAP3 fits a zero as 0.00001, and F can step down to that and back only by bending the years around it.

    `residuals` are the totals', standardised, [series, years].
    """
    years = context.stock.years
    clauses = []
    for row, series in enumerate(context.inputs.observed_series):
        is_fitted = context.samples.has_total[row]
        is_far_off = np.abs(residuals[row]) > FAR_OFF
        is_zero = is_fitted & (series.data.total == 0)
        if series.kind == "discards":  # these are predicted to be zero wherever none are released
            is_zero &= is_far_off
        if not is_zero.any():
            continue
        clause = f"{series.name} is zero in {spans(years[is_zero])}"
        is_bent = is_fitted & ~is_zero & is_far_off
        if is_bent.any():
            clause += f", and it is missed by over {FAR_OFF:g} deviations in {spans(years[is_bent])}"
        clauses.append(clause)
    if not clauses:
        return []
    return [
        f"The catch of {'; that of '.join(clauses)}. ASAP3's objective can't set F to 0: it fits the log of a zero "
        'catch, which pulls the predicted catch of other years down with it. Use model = "state-space", which closes '
        "the fleet in such a year, or give a small catch with a large CV in place of the zero."
    ]

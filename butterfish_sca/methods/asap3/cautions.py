"""What a user should know where ASAP3's ways may mislead, or where ours differ from them."""

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.data.text import spans
from butterfish_sca.population.context import Context

FAR_OFF = 3.0  # standard deviations


def notices(config: schema.Config, inputs: Inputs, has_guesses: bool) -> list[str]:
    stock, found = inputs.stock, []
    if has_guesses and stock.first_year > inputs.first_year_of_data:
        found.append(
            f"The file's guesses of first-year numbers and F were made for {inputs.first_year_of_data}, not "
            f"{stock.first_year}."
        )
    if stock.first_age != 1:
        found.append(
            f"As in ASAP3, recruits are paired with the SSB of the year before, though the first age is "
            f'{stock.first_age}. That bears on the stock-recruit curve and MSY. model = "state-space" takes the '
            f"true lag."
        )
    if config.reference_points.average_years is None:
        last = stock.years[-1]
        found.append(
            "Reference points average the last five years' selectivity and biology, where ASAP3 takes the last year's. "
            f"To get ASAP3's, add under [reference_points]: average_years = [{last}, {last}]"
        )
    return found


def zero_catch_warnings(context: Context, residuals: np.ndarray) -> list[str]:
    """ASAP3 fits a zero as 0.00001, and F can step down to that and back only by bending the years around it."""
    found = []
    for stream, own, used in zip(context.inputs.observed_series, residuals, context.samples.has_total, strict=True):
        zeros = used & (stream.data.total == 0)
        if stream.kind == "discards":  # these are predicted to be zero wherever none are released
            zeros &= np.abs(own) > FAR_OFF
        if zeros.any():
            bent = used & ~zeros & (np.abs(own) > FAR_OFF)
            effect = f", and it is missed by over {FAR_OFF:g} deviations in {spans(context.stock.years[bent])}"
            found.append(f"{stream.name} is zero in {spans(context.stock.years[zeros])}{effect if bent.any() else ''}")
    if not found:
        return []
    return [
        f"The catch of {'; that of '.join(found)}. ASAP3's objective can't set F to 0: it fits the log of a zero "
        f"catch, "
        'which pulls the predicted catch of other years down with it. Use model = "state-space", which closes the '
        "fleet in such a year, or give a small catch with a large CV in place of the zero."
    ]

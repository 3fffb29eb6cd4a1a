"""How each source's samples are binned: its ageing error, its own plus group, and what leads to its lengths."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs, ObservedSeries
from butterfish_sca.config.run import Run
from butterfish_sca.data.lengths import Lengths, read_ageing_error
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, suggest

# A sample's mean length over l_inf, beyond which the two must be in different units; both are judgements.
LOWEST_RELATIVE_LENGTH = 0.02
HIGHEST_RELATIVE_LENGTH = 1.5


def with_age_keys(run: Run, inputs: Inputs) -> Inputs:
    """The inputs with the ageing error and the plus group of each series that has one."""
    config = run.config
    ages = inputs.stock.ages
    by_source: Mapping[str, schema.Observed] = {**config.fleets, **config.surveys, **inputs.predator_settings}
    ageing_errors = {}
    plus_groups = {}
    for series in inputs.observed_series:
        settings = by_source.get(series.source, schema.Observed())
        path = settings.ageing_error
        # A predator's ages come from prey lengths, and not from the readers of otoliths.
        if not path and series.kind != "consumption":
            path = config.composition.ageing_error
        if path:
            ageing_errors[series.name] = read_ageing_error(run.files, path, ages)
        if settings.plus_group is not None:
            youngest, oldest = (ages[position] for position in series.age_range)
            if not youngest < settings.plus_group <= oldest:
                key = f"{series.table}.{series.source}.plus_group"
                raise run.fault(key, f"it must be from {youngest + 1} to {oldest}")
            plus_groups[series.name] = settings.plus_group - ages[0]
    return replace(inputs, ageing_errors=ageing_errors, plus_groups=plus_groups)


def check_lengths(run: Run, inputs: Inputs, sources: list[str]) -> None:
    """Check that a growth curve or a key leads to each series' lengths. `sources` are all in the data, used or not."""
    length_keys = inputs.stock.length_keys
    growth = run.config.growth
    sources = [*sources, *(predator.name for predator in inputs.predators)]
    for name in length_keys:
        if name and name not in sources:
            run.files.note(
                f"length_at_age: no source is named '{name}', so its rows are not used. {suggest(name, sources)}"
            )
    if growth and not any(series.data.lengths for series in inputs.observed_series):
        raise run.fault("growth", "no fleet, survey or predator has lengths, so a growth curve would have no effect")
    if growth and length_keys:
        run.files.note("[growth] takes the place of the table length_at_age.")

    for series in inputs.observed_series:
        lengths = series.data.lengths
        if lengths is None:
            continue
        if lengths.aged is not None and series.use_composition:
            _check_aged_fish(run, inputs, series, lengths.aged)
        if growth:
            _check_growth(run, growth, series, lengths, inputs.stock.first_age)
        else:
            _check_length_key(run, inputs, series, lengths)


def _check_aged_fish(run: Run, inputs: Inputs, series: ObservedSeries, aged: np.ndarray) -> None:
    """Check a series' ages at length, `aged` [years, classes, ages], against its units and its ages."""
    label = run.files.label(run.config.data)
    if series.composition_in_weight:
        cause = "ages at length are numbers of fish, so its composition_units must be numbers"
        raise bad_input(label, series.name, cause)
    first, last = series.age_range
    n_outside = aged.sum() - aged[..., first : last + 1].sum()
    if n_outside > 1e-9 * aged.sum():
        ages = inputs.stock.ages
        cause = (
            f"{n_outside:.0f} of its aged fish are outside its ages, {ages[first]} to {ages[last]}. Its lengths hold "
            "such fish too, and the fit would bend growth to explain them. Widen its first_age and last_age"
        )
        raise bad_input(label, series.name, cause)
    has_ages = (series.data.at_age > 0).any(1) & (series.data.sample_size > 0)  # [years]
    has_both = has_ages & aged.any((1, 2))
    if has_both.any():
        run.files.note(
            f"{series.name}: both ages and ages at length are fitted in {spans(inputs.stock.years[has_both])}. If they "
            "are of the same otoliths, those count twice."
        )


def _check_growth(
    run: Run, growth: schema.GrowthSettings, series: ObservedSeries, lengths: Lengths, first_age: int
) -> None:
    """Check that the growth curve gives a series' youngest fish a length, and is in the units of its classes."""
    youngest = first_age + series.time
    if growth.t0 >= youngest:
        raise run.fault("growth.t0", f"it must be below {youngest:g}, the age of the youngest fish of {series.name}")
    if (lengths.counts > 0).any():
        mean_length = np.nansum(lengths.counts * lengths.classes) / np.nansum(lengths.counts)
        if not LOWEST_RELATIVE_LENGTH < mean_length / growth.l_inf < HIGHEST_RELATIVE_LENGTH:
            cause = f"the mean length of {series.name} is {mean_length:.3g}. Its classes must be in the units of l_inf"
            raise run.fault("growth.l_inf", cause)


def _check_length_key(run: Run, inputs: Inputs, series: ObservedSeries, lengths: Lengths) -> None:
    """Check that the data have a key for this series, with just its length classes."""
    label = run.files.label(run.config.data)
    key = inputs.length_key(series)
    if key is None:
        cause = "its lengths need a length_at_age table in the data, or a [growth] curve in the run file"
        raise bad_input(label, series.name, cause)
    if not np.array_equal(key.classes, lengths.classes):
        unshared = np.setxor1d(key.classes, lengths.classes)[0]
        cause = f"its length classes are not those of length_at_age: one lacks {unshared:g}"
        raise bad_input(label, series.name, cause)

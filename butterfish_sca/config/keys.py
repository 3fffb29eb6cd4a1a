"""How each source's samples are binned: its ageing error, its own plus group, and what leads to its lengths."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs, ObservedSeries
from butterfish_sca.config.run import Run
from butterfish_sca.data.lengths import read_ageing_error
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, suggest


def with_age_keys(run: Run, inputs: Inputs) -> Inputs:
    config, ages, readings, oldest = run.config, inputs.stock.ages, {}, {}
    settings: Mapping[str, schema.Observed] = {**config.fleets, **config.surveys, **inputs.predator_settings}
    for stream in inputs.observed_series:
        own = settings.get(stream.source, schema.Observed())
        # A predator's ages come from prey lengths, and not from the readers of otoliths.
        if path := own.ageing_error or (config.composition.ageing_error if stream.kind != "consumption" else None):
            readings[stream.name] = read_ageing_error(run.files, path, ages)
        if own.plus_group is not None:
            first, last = (ages[at] for at in stream.age_range)
            if not first < own.plus_group <= last:
                raise run.fault(f"{stream.table}.{stream.source}.plus_group", f"it must be from {first + 1} to {last}")
            oldest[stream.name] = own.plus_group - ages[0]
    return replace(inputs, ageing_errors=readings, plus_groups=oldest)


def check_lengths(run: Run, inputs: Inputs, sources: list[str]) -> None:
    """`sources` are all that the data have, used or not."""
    label, keys, growth = run.files.label(run.config.data), inputs.stock.length_keys, run.config.growth
    sources = [*sources, *(predator.name for predator in inputs.predators)]
    for name in set(keys) - {"", *sources}:
        run.files.note(
            f"length_at_age: no source is named '{name}', so its rows are not used. {suggest(name, sources)}"
        )
    measured = [stream for stream in inputs.observed_series if stream.data.lengths]
    if growth and not measured:
        raise run.fault("growth", "no fleet, survey or predator has lengths, so a growth curve would have no effect")
    if growth and keys:
        run.files.note("[growth] takes the place of the table length_at_age.")
    for stream in measured:
        _check_aged_fish(run, inputs, stream)
        if growth:
            _check_growth(run, growth, stream, inputs.stock.first_age)
        elif (key := inputs.length_key(stream)) is None:
            cause = "its lengths need a length_at_age table in the data, or a [growth] curve in the run file"
            raise bad_input(label, stream.name, cause)
        elif stream.data.lengths and not np.array_equal(key.classes, stream.data.lengths.classes):
            odd = np.setxor1d(key.classes, stream.data.lengths.classes)[0]
            raise bad_input(label, stream.name, f"its length classes are not those of length_at_age: one lacks {odd:g}")


def _check_aged_fish(run: Run, inputs: Inputs, stream: ObservedSeries) -> None:
    lengths = stream.data.lengths
    if lengths is None or lengths.aged is None or not stream.use_composition:
        return
    if stream.composition_in_weight:
        cause = "ages at length are numbers of fish, so its composition_units must be numbers"
        raise bad_input(run.files.label(run.config.data), stream.name, cause)
    first, last = stream.age_range
    n_outside = lengths.aged.sum() - lengths.aged[..., first : last + 1].sum()
    if n_outside > 1e-9 * lengths.aged.sum():
        ages = inputs.stock.ages
        cause = (
            f"{n_outside:.0f} of its aged fish are outside its ages, {ages[first]} to {ages[last]}. Its lengths hold "
            "such fish too, and the fit would bend growth to explain them. Widen its first_age and last_age"
        )
        raise bad_input(run.files.label(run.config.data), stream.name, cause)
    has_ages = (stream.data.at_age > 0).any(1) & (stream.data.sample_size > 0)
    both = has_ages & lengths.aged.any((1, 2))
    if both.any():
        run.files.note(
            f"{stream.name}: both ages and ages at length are fitted in {spans(inputs.stock.years[both])}. If they are "
            "of the same otoliths, those count twice."
        )


def _check_growth(run: Run, growth: schema.GrowthSettings, stream: ObservedSeries, first_age: int) -> None:
    if growth.t0 >= (youngest := first_age + stream.time):
        raise run.fault("growth.t0", f"it must be below {youngest:g}, the age of the youngest fish of {stream.name}")
    if (lengths := stream.data.lengths) and (lengths.counts > 0).any():
        mean = np.nansum(lengths.counts * lengths.classes) / np.nansum(lengths.counts)
        if not 0.02 < mean / growth.l_inf < 1.5:
            cause = f"the mean length of {stream.name} is {mean:.3g}. Its classes must be in the units of l_inf"
            raise run.fault("growth.l_inf", cause)

"""Draws from a fit's normal approximation, made on the quantities that a projection starts from.

Drawing the parameters would not do. The data often fix only a curved ridge of them, as of steepness and unfished
recruitment, and a straight line leaves that ridge for stocks that fit nothing. The log numbers, rates and reference
points are nearly normal even then. So each is its estimate plus its delta-method slopes times standard normals, which
gives it the interval that the fit reports, and its correlation with all the others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from butterfish_sca.forms.recruitment import Recruitment, StockRecruit
from butterfish_sca.inference.delta import STEP
from butterfish_sca.management.projections.inputs import DrawnCurve, InputsOfAllStocks, ProjectionInputs
from butterfish_sca.numerics import Array, tree
from butterfish_sca.population.fishing import HIGHEST_F

PAIRS_AT_ONCE = 2000  # bounds the memory that the normals take
# A rate or a number that the data can't tell from zero has a vast CV, which says nothing of how large it may be.
# So beyond this rise in its log, a factor of 20, it grows in proportion to the normal and not exponentially.
LARGEST_LOG_RISE = 3.0
LOG_STRETCHES = np.linspace(-8, 8, 801)  # by which a stock-recruit curve may be stretched along SSB


class Normals(NamedTuple):
    """The standard normals behind one draw, in the order of `Propagator.nudged`."""

    n_flat: int  # the first are along directions that the likelihood doesn't see; these are not drawn
    n_of_fit: int  # with those, for the parameters and the random effects
    n_years: int
    n_per_year: int  # for the future's shocks


def normal_draws(
    nudged: InputsOfAllStocks,
    normals: Normals,
    count: int,
    seed: int,
    functions: list[Recruitment | None],
    curve_ssb: list[np.ndarray],
) -> InputsOfAllStocks:
    """`count` draws, in opposite pairs.

    `nudged` has the estimate and then its value after a small step along each of the `normals`. For each stock,
    `functions` has its fitted recruitment, and `curve_ssb` is as in its `DrawChoices`.
    """
    with np.errstate(all="ignore"):
        logs = [_with_positives(inputs, lambda rows: np.log(np.maximum(rows, 1e-300))) for inputs in nudged.stocks]
        changes = _changes(InputsOfAllStocks(logs, nudged.food), normals, count, seed)
        stocks = list(map(_moved, nudged.stocks, changes.stocks, functions, curve_ssb))
    return InputsOfAllStocks(stocks, tree.mapped(_added, nudged.food, changes.food))


def _with_positives(
    inputs: ProjectionInputs, change: Callable[..., np.ndarray], *others: ProjectionInputs
) -> ProjectionInputs:
    """With `change` applied to the quantities that are drawn as logs, and to their counterparts in the `others`."""
    names = ("last_numbers", "last_m", "past_ssb", "past_recruits", "average", "last", "m1", "m2", "reported_m2")
    changed = {}
    for name in (*names, "average_m2", "points"):
        changed[name] = tree.mapped(change, getattr(inputs, name), *(getattr(other, name) for other in others))
    middle_ssb = change(inputs.curve.middle_ssb, *(other.curve.middle_ssb for other in others))
    return inputs._replace(curve=inputs.curve._replace(middle_ssb=middle_ssb), **changed)


def _changes(nudged: InputsOfAllStocks, normals: Normals, count: int, seed: int) -> InputsOfAllStocks:
    """Each draw's departure from the estimate, [draws, ...].

    `nudged` has the estimate and then its value after a small step along each normal, [1 + normals, ...].
    """
    arrays, outline = tree.flatten(nudged)
    cells = np.hstack([array.reshape(len(array), -1) for array in arrays])  # all quantities, side by side
    # A reference point that doesn't exist has no slope, and stays as it is.
    slopes = np.nan_to_num((cells[1:] - cells[0]) / STEP, posinf=0.0, neginf=0.0)  # [normals, cells]
    slopes[: normals.n_flat] = 0
    changes = _times_normals(slopes, normals, count, seed)

    ends = np.cumsum([array[0].size for array in arrays])
    by_array = np.split(changes, ends[:-1], axis=1)
    shaped = [part.reshape(count, *array.shape[1:]) for part, array in zip(by_array, arrays, strict=True)]
    return tree.unflatten(outline, shaped)  # type: ignore[no-any-return]


def _times_normals(slopes: np.ndarray, normals: Normals, count: int, seed: int) -> np.ndarray:
    """[draws, cells]: seeded standard normals times the `slopes`. They come in opposite pairs."""
    varies = np.asarray(slopes.any(axis=0))  # most cells don't, such as a fixed M
    slopes = slopes[:, varies]
    # Each year has its own stream, so that a longer projection starts with the same draws as a shorter one.
    widths = [normals.n_of_fit] + [normals.n_per_year] * normals.n_years
    streams = [np.random.default_rng([seed, number]) for number in range(len(widths))]
    n_pairs = (count + 1) // 2
    changes = np.zeros((2 * n_pairs, len(varies)), order="F")  # a cell's draws lie together, as projections read them
    for first in range(0, n_pairs, PAIRS_AT_ONCE):
        n_rows = min(PAIRS_AT_ONCE, n_pairs - first)
        drawn = [stream.standard_normal((n_rows, width)) for stream, width in zip(streams, widths, strict=True)]
        moves = np.hstack(drawn) @ slopes
        changes[2 * first : 2 * (first + n_rows) : 2, varies] = moves
        changes[2 * first + 1 : 2 * (first + n_rows) : 2, varies] = -moves
    return changes[:count]


def _added(rows: Array, change: Array) -> np.ndarray:
    """The estimate, which is the first of the `rows`, plus each draw's change."""
    return np.asarray(rows[0] + change)


def _multiplied(rows: np.ndarray, log_change: np.ndarray) -> np.ndarray:
    """The estimate, with each draw's change made to its log."""
    beyond = np.maximum(log_change - LARGEST_LOG_RISE, 0)
    return np.asarray(rows[0] * np.exp(log_change - beyond) * (1 + beyond))


def _unchanged(rows: Array, change: Array) -> np.ndarray:
    """The estimate, in every draw."""
    return np.broadcast_to(rows[0], change.shape)


def _moved(
    nudged: ProjectionInputs, changes: ProjectionInputs, function: Recruitment | None, curve_ssb: np.ndarray
) -> ProjectionInputs:
    """One stock's draws: its estimates, with these `changes` made."""
    inputs = _with_positives(nudged, _multiplied, changes)
    numbers = nudged.numbers._replace(
        deviations=_added(nudged.numbers.deviations, changes.numbers.deviations),
        log_level=_added(nudged.numbers.log_level, changes.numbers.log_level),
        # The shocks keep their estimated variance, so what centres them must too.
        centring=_unchanged(nudged.numbers.centring, changes.numbers.centring),
    )
    rates = {name: np.minimum(getattr(inputs.points, name), HIGHEST_F) for name in ("f_limit", "f_spr", "f_msy")}
    curve = DrawnCurve(
        parameters=tree.mapped(_added, nudged.curve.parameters, changes.curve.parameters),
        middle_ssb=inputs.curve.middle_ssb,
        log_recruits=_added(nudged.curve.log_recruits, changes.curve.log_recruits),
        log_factor=_unchanged(nudged.curve.log_factor, changes.curve.log_factor),
        spawner_factor=_unchanged(nudged.curve.spawner_factor, changes.curve.spawner_factor),
    )
    if isinstance(function, StockRecruit):
        estimates = tree.mapped(_unchanged, nudged.curve.parameters, changes.curve.parameters)
        curve = _stretched(curve._replace(parameters=estimates), function, nudged.curve.middle_ssb[0], curve_ssb)
    return inputs._replace(
        curve=curve,
        numbers=numbers,
        log_recruitment_effect=_added(nudged.log_recruitment_effect, changes.log_recruitment_effect),
        recruit_normals=_added(nudged.recruit_normals, changes.recruit_normals),
        points=inputs.points._replace(**rates),
    )


def _stretched(curve: DrawnCurve, fitted: StockRecruit, middle_ssb: Array, curve_ssb: np.ndarray) -> DrawnCurve:
    """The fitted curve, stretched along both axes to meet each draw's recruits.

    It then has the draw's recruits at the middle SSB, and its rise from the low SSB to the high one, or the nearest
    rise that such a curve can have. Stretching a Beverton-Holt, a Ricker or a hockey stick gives another of its kind.
    """
    ssb = middle_ssb * np.exp(LOG_STRETCHES)[:, None] * curve_ssb  # [stretches, 3]
    log_recruits = np.asarray(fitted.log_recruits(ssb))
    # The rise falls as the curve bends. The small tilt picks no stretch where all give the same rise.
    rises = log_recruits[:, 2] - log_recruits[:, 0] - 1e-4 * LOG_STRETCHES
    drawn_rise = curve.log_recruits[:, 2] - curve.log_recruits[:, 0]
    stretch = np.exp(np.interp(-drawn_rise, -rises, LOG_STRETCHES))  # [draws]

    log_factor = curve.log_recruits[:, 1] - fitted.log_recruits(stretch * middle_ssb)
    return curve._replace(log_factor=log_factor, spawner_factor=stretch * middle_ssb / curve.middle_ssb)

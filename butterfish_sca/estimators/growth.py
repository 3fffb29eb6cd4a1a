"""Growth, and weight at length, by least squares.

length = L∞·(1 − exp(−k·(age − t₀)))        log weight = log a + b·log length
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from butterfish_sca.data import rules
from butterfish_sca.data.table import Table
from butterfish_sca.errors import bad_input
from butterfish_sca.estimators.raw import Columns, Raw, Reader
from butterfish_sca.results.fit import Study

ALL = "all"
MOST_POINTS = 5000  # kept for the figure
Fitted = dict[str, float]


class UnfitError(ValueError):
    """These fish can't give the curve, for the reason in the message."""


def read_fish(
    source: Raw, columns: Columns, by: str | None, required: list[str], optional: Sequence[str] = ()
) -> tuple[Reader, Table]:
    reader = Reader({**(columns or {}), **({"group": by} if by else {})}, [*required, *optional, "group"])
    return reader, reader.read(source, "fish", [*required, "group"] if by else required, optional)


def fish_of(reader: Reader, table: Table, by: str | None, values: dict[str, np.ndarray]) -> pd.DataFrame:
    """Those that have all the values."""
    groups = table.names("group", required=False) if by else ""
    frame = pd.DataFrame({"group": groups, **values}).replace({"group": {"": "unknown", "NA": "unknown"}})
    if (lacking := frame.isna().any(axis=1)).any():
        reader.notices.append(f"{lacking.sum()} of {len(frame)} rows lack {' or '.join(values)}, and are left out.")
    return frame[~lacking]


def by_group(
    table: Table, fish: pd.DataFrame, by: str | None, fit: Callable[[pd.DataFrame], Fitted], warnings: list[str]
) -> Iterator[dict[str, object]]:
    """All fish together, and then each group."""
    try:
        yield {"group": ALL, "n": len(fish), **fit(fish)}
    except UnfitError as error:
        raise bad_input(table.label, "", str(error)) from None
    for name, own in fish.groupby("group") if by else ():
        try:
            yield {"group": name, "n": len(own), **fit(own)}
        except UnfitError as error:
            warnings.append(f"The group {name} has no fit: {error}.")
            yield {"group": name, "n": len(own)}


def _study(kind: str, fits: pd.DataFrame, fish: pd.DataFrame, warnings: list[str], notices: list[str]) -> Study:
    shown = fish.sample(min(len(fish), MOST_POINTS), random_state=1).sort_index().reset_index(drop=True)
    summary = {kind: fits.drop(columns="group").iloc[0].to_dict()}
    return Study(kind, {kind: fits, f"{kind}_sample": shown}, summary, warnings, notices)


def growth(fish: Raw, *, by: str | None = None, columns: Columns = None) -> Study:
    """Von Bertalanffy's curve, from a table of age and length: for all fish, and for each value of the column `by`."""
    (reader, table), warnings = read_fish(fish, columns, by, ["age", "length"]), list[str]()
    values = {
        "age": table.numbers("age", rules.Rule(0, 500).optional),
        "length": table.numbers("length", rules.POSITIVE.optional),
    }
    frame = fish_of(reader, table, by, values)
    fits = pd.DataFrame(by_group(table, frame, by, _von_bertalanffy, warnings))
    for name in fits["group"][
        (fits["l_inf_se"] > 0.25 * fits["l_inf"]) | (fits["l_inf"] > 1.5 * frame["length"].max())
    ]:
        warnings.append(f"For {name}, length barely levels off with age, so L∞ and k say little apart.")
    if (far := frame["age"] > 4 * max(frame["age"].quantile(0.75), 5)).any():
        warnings.append(
            f"{far.sum()} fish are far older than the rest, up to {frame['age'].max():g}. Is that a code for no age?"
        )
    return _study("growth", fits, frame, warnings, reader.finish())


def length_at(age: np.ndarray, l_inf: float, k: float, t0: float) -> np.ndarray:
    return -l_inf * np.expm1(-k * (age - t0))


def _von_bertalanffy(fish: pd.DataFrame) -> Fitted:
    # Each age's mean, weighted by its count, has the same least squares as the single fish.
    means = fish.groupby("age")["length"].agg(["mean", "size"])
    age, mean, root = means.index.to_numpy(), means["mean"].to_numpy(), np.sqrt(means["size"].to_numpy())
    if len(age) < 3 or len(fish) < 4:
        raise UnfitError("a growth curve needs three ages and four fish")

    def errors(values: np.ndarray) -> np.ndarray:
        return root * (length_at(age, *values) - mean)

    starts = [[1.1 * mean.max(), rate / np.ptp(age), age[0] - 0.1 * np.ptp(age)] for rate in (0.5, 2, 6)]
    with np.errstate(all="ignore"):
        options = {
            "bounds": ([0, 0, -np.inf], np.inf),
            "x_scale": "jac",
            "ftol": 1e-14,
            "xtol": 1e-14,
            "jac": "3-point",
        }
        best = min((least_squares(errors, start, **options) for start in starts), key=lambda each: each.cost)
    if not best.success or np.linalg.cond(best.jac / np.maximum(np.linalg.norm(best.jac, axis=0), 1e-300)) > 1e6:
        raise UnfitError("length does not rise to a limit with age, so no growth curve fits")
    expected = length_at(fish["age"].to_numpy(), *best.x)
    residuals, freedom = fish["length"].to_numpy() - expected, len(fish) - 3
    se = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)) * (residuals @ residuals) / freedom)
    fitted: Fitted = {}
    for name, value, error in zip(("l_inf", "k", "t0"), best.x, se, strict=True):
        fitted |= {name: value, f"{name}_se": error}
    return fitted | {"cv": np.sqrt(np.sum((residuals / expected) ** 2) / freedom)}


def length_weight(fish: Raw, *, by: str | None = None, columns: Columns = None) -> Study:
    """Weight = a·length^b, from a table of length and weight. `a` gives the mean, and exp(`log_a`) the median."""
    (reader, table), warnings = read_fish(fish, columns, by, ["length", "weight"]), list[str]()
    frame = fish_of(
        reader, table, by, {name: table.numbers(name, rules.POSITIVE.optional) for name in ("length", "weight")}
    )
    fits = pd.DataFrame(by_group(table, frame, by, _power, warnings))
    for row in fits[(fits["b"] - 3).abs() > 0.7].itertuples():
        warnings.append(f"For {row.group}, b is {row.b:.2f}, where fish have about 3. Check for mixed units.")
    residuals = np.log(frame["weight"]) - fits["b"][0] * np.log(frame["length"])
    if (far := (residuals - residuals.median()).abs() > np.log(5)).any():
        first = table.lines[far.idxmax()]
        warnings.append(
            f"{far.sum()} fish are over 5 times too heavy or light, the first on line {first}. They are in the fit."
        )
    return _study("length_weight", fits, frame, warnings, reader.finish())


def _power(fish: pd.DataFrame) -> Fitted:
    from scipy.stats import linregress

    if len(fish) < 3 or fish["length"].nunique() < 2:
        raise UnfitError("weight at length needs three fish and two lengths")
    x, y = np.log(fish["length"]), np.log(fish["weight"])
    line = linregress(x, y)
    variance = np.sum((y - line.intercept - line.slope * x) ** 2) / (len(fish) - 2)
    logs = {"log_a": line.intercept, "log_a_se": line.intercept_stderr, "b": line.slope, "b_se": line.stderr}
    return {"a": np.exp(line.intercept + variance / 2), **logs, "log_sd": np.sqrt(variance)}

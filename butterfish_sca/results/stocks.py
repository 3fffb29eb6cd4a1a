"""One stock is a list of one: what lets a study treat a fit of one stock and a joint fit alike."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from butterfish_sca.results.fit import Fit, Study, joined


def each_stock(fit: Fit) -> list[Fit]:
    """Each stock's own results."""
    return list(fit.stocks.values()) or [fit]


def of_whole_fit(
    fit: Fit,
    by_stock: Sequence[Study],
    stacked: Collection[str],
    summary: Mapping[str, Any] | None = None,
    warnings: Sequence[str] = (),
) -> Study:
    """One study of the fit, from that of each stock. `warnings` are of no one stock.

    For a joint fit, the tables to be `stacked` get a column for the stock, and `summary` stands beside the stocks' own.
    """
    if not fit.stocks:
        return replace(by_stock[0], warnings=[*by_stock[0].warnings, *warnings])
    study = joined(by_stock[0].kind, dict(zip(fit.stocks, by_stock, strict=True)), stacked, fit)
    return replace(study, summary={**study.summary, **(summary or {})}, warnings=[*study.warnings, *warnings])


def with_each_stocks_rows(study: Study, tables: Mapping[str, pd.DataFrame]) -> Study:
    """The study, with each stock's part given its own rows of these tables, which have a column for the stock."""
    stocks = {}
    for stock, part in study._stocks.items():
        own = {name: table[table["stock"] == stock].drop(columns="stock") for name, table in tables.items()}
        stocks[stock] = replace(part, tables={**part.tables, **own})
    return replace(study, _stocks=stocks)

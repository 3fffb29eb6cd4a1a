"""The parameters of removals and of numbers at age, with their starting values."""

import numpy as np

from butterfish_sca.fitting.context import BOTH, RATE, STEP, Context
from butterfish_sca.fitting.parameters import Parameters


def declare_rates(context: Context, parameters: Parameters) -> None:
    inputs, years = context.inputs, context.inputs.stock.years
    n_fleets, fed = len(inputs.stock.fleets), context.samples.has_total
    rates = list(context.guess.f)
    for predator in inputs.predators:
        stock = (
            context.guess.numbers
            * context.samples.blocks[predator.blocks[0]].value.mean()
            @ predator.catch.weight.mean(0)
        )
        eaten = predator.catch.total
        typical = (
            np.exp(np.log(eaten[eaten > 0]).mean()) / stock
            if (eaten > 0).any()
            else 0.1 * inputs.stock.natural_mortality.mean()
        )
        rates.append(np.clip(np.where(eaten > 0, eaten / stock, typical), 1e-5, 1))
    first = context.start("first_f", np.array(rates)[:, 0])
    # Zero is a real limit only where no removals are seen; elsewhere it means that the stock's size ran away.
    for row, remover in enumerate(inputs.removers):
        stem = f"{'f' if row < n_fleets else 'm2'}.{remover.name}"
        own = inputs.predator_settings.get(remover.name)
        if own and (own.random or own.covariate):
            level = own.mean_m2 or np.exp(np.log(rates[row]).mean())
            parameters.add(
                f"{stem}.mean",
                "log_rate_level",
                row,
                "log",
                level,
                RATE,
                free=own.mean_m2 is None,
                limits="" if fed[row].any() else "lower",
            )
        elif context.stepped[row]:
            parameters.add(
                f"{stem}.{years[0]}",
                "log_rate",
                (row, 0),
                "log",
                first[row],
                (STEP[0], RATE[1]),
                limits="" if remover.catch.total[0] > 0 else "lower",
                **context.phased("first_f"),
            )
            for at in np.flatnonzero(context.active)[1:]:
                parameters.add(
                    f"f_step.{remover.name}.{years[at]}",
                    "log_rate",
                    (row, at),
                    "log",
                    1,
                    STEP,
                    limits=BOTH,
                    **context.phased("f_steps"),
                )
        else:
            closed = (remover.catch.total == 0) & ~(remover.catch.at_age > 0).any(1) & (own is None)
            if inputs.discards:
                closed &= ~(remover.discards.total > 0)
            for at in np.flatnonzero(fed[row] if own else np.ones(len(years))):
                value, free = (0.0, False) if closed[at] else (rates[row][at], bool(context.active[at]))
                parameters.add(
                    f"{stem}.{years[at]}",
                    "log_rate",
                    (row, at),
                    "log",
                    value,
                    RATE,
                    free=free,
                    limits="" if fed[row, at] else "lower",
                    may_be_zero=True,
                    cut=not context.active[at],
                )


def declare_numbers(context: Context, parameters: Parameters) -> None:
    stock, structure, guess = context.inputs.stock, context.layout.structure, context.guess
    recruits, spawners = guess.numbers[0], guess.numbers @ stock.fecundity.mean(0)
    first = context.start("first_numbers", guess.numbers)
    for at in range(1) if structure.equilibrium else range(structure.asap3, structure.n_ages):
        bounds = (min(first[at], recruits * 1e-9) * 1e-3, max(first[at], recruits) * 1e7)
        parameters.add(
            f"first_numbers.age{stock.ages[at]}",
            "log_first_numbers",
            at,
            "log",
            first[at],
            bounds,
            limits="lower",
            **context.phased("first_numbers"),
        )
    if structure.equilibrium:
        parameters.add("first_numbers.f", "log_first_f", 0, "log", guess.f[:, 0].sum(), RATE, limits="lower")
    if structure.asap3:
        by_recruits = stock.asap3["scaler_is_recruitment"]
        scaler = context.start("scaler", np.array(recruits if by_recruits else 2 * spawners))
        steepness = max(float(context.start("steepness", np.array(0.75))), 0.20001)
        parameters.add(
            f"recruitment.{'r0' if by_recruits else 's0'}",
            "stock_recruit",
            0,
            "log",
            float(scaler),
            **context.phased("scaler"),
        )
        parameters.add(
            "recruitment.steepness",
            "stock_recruit",
            1,
            "identity",
            steepness,
            (0.20001, 1),
            limits=BOTH,
            **context.phased("steepness"),
        )
        for at in np.flatnonzero(context.active)[1:]:
            parameters.add(
                f"recruitment_deviation.{stock.years[at]}",
                "recruitment",
                at,
                "identity",
                0,
                (-15, 15),
                limits="lower",
                **context.phased("recruitment"),
            )
    elif structure.numbers == "none":
        for at in range(1, structure.n_years):
            parameters.add(
                f"recruitment.{stock.years[at]}",
                "recruitment",
                at,
                "log",
                recruits,
                (recruits * 1e-9, recruits * 1e7),
                free=bool(context.active[at]),
                limits="lower",
                cut=not context.active[at],
            )
    elif structure.recruitment == "mean":
        parameters.add("recruitment.mean", "stock_recruit", 0, "log", recruits)
    elif structure.recruitment != "random-walk":
        # Both curves start through the guessed stock, halfway to their ceiling.
        beta = (1 if structure.recruitment == "beverton-holt" else np.log(2)) / spawners
        parameters.add("recruitment.alpha", "stock_recruit", 0, "log", 2 * recruits / spawners, limits="upper")
        parameters.add("recruitment.beta", "stock_recruit", 1, "log", beta, (beta * 1e-7, beta * 1e7), limits=BOTH)

"""The subcommands of `estimate` that give the predators' inputs: what they eat, and how many they are."""

from pathlib import Path
from typing import Annotated

import typer

import butterfish_sca as bsca
from butterfish_sca.cli.options import (
    DEFAULT_OUT,
    Column,
    Draws,
    NoReport,
    OldLengthWeight,
    Out,
    Seed,
    column_names,
    length_weight_of,
)
from butterfish_sca.cli.running import run_estimator


def consumption(
    means: Annotated[
        Path,
        typer.Argument(
            help="A CSV of predator, group, year, season, prey_g, temperature_c and abundance.", show_default=False
        ),
    ],
    prey: Annotated[str | None, typer.Option(help="With a prey column: the prey to total. [default: all]")] = None,
    prey_lengths: Annotated[Path | None, typer.Option(help="A CSV of min_cm, max_cm and share, to split by.")] = None,
    alpha_teleost: float = 0.004,
    alpha_elasmobranch: float = 0.002,
    beta: float = 0.115,
    exponent: Annotated[float, typer.Option(help="On stomach contents.")] = 1.0,
    alpha_cv: float = 0.0,
    beta_cv: float = 0.0,
    catchability_cv: Annotated[float, typer.Option(help="Of each predator's abundance, the same in all years.")] = 0.0,
    prey_cv: Annotated[float, typer.Option(help="Assumed where a row has no prey_g_sd.")] = 0.5,
    complete_only: Annotated[
        bool, typer.Option("--complete-only", help="Give no total for a year that lacks a predator-season.")
    ] = False,
    draws: Draws = 1000,
    seed: Seed = 1,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Consumption from mean stomach contents, by gastric evacuation."""

    def estimator() -> bsca.Study:
        return bsca.consumption(
            means,
            prey=prey,
            prey_lengths=prey_lengths,
            alpha_teleost=alpha_teleost,
            alpha_elasmobranch=alpha_elasmobranch,
            beta=beta,
            exponent=exponent,
            alpha_cv=alpha_cv,
            beta_cv=beta_cv,
            prey_cv=prey_cv,
            catchability_cv=catchability_cv,
            complete_only=complete_only,
            draws=draws,
            seed=seed,
        )

    run_estimator(
        estimator, [means, prey_lengths], out, no_report, columns="^(year|consumption_mt|cv|scale_cv|complete)$"
    )


def stomach_means(
    stomachs: Annotated[
        Path, typer.Argument(help="A CSV with a row for each prey in each stomach.", show_default=False)
    ],
    predators: Annotated[
        Path | None,
        typer.Argument(help="A CSV of each predator-season's group, temperature and abundance.", show_default=False),
    ] = None,
    column: Column = None,
    min_stomachs: Annotated[int, typer.Option(help="Fewer than this make a predator-season missing.")] = 25,
    seed: Seed = 1,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Mean stomach contents from single stomachs, for `consumption`."""
    run_estimator(
        lambda: bsca.stomach_means(
            stomachs, predators, min_stomachs=min_stomachs, seed=seed, columns=column_names(column)
        ),
        [stomachs, predators],
        out,
        no_report,
        table="sample_sizes",
    )


def prey_ages(
    lengths: Annotated[Path, typer.Argument(help="A CSV of min_cm, max_cm and share.", show_default=False)],
    growth: Annotated[
        tuple[float, float, float],
        typer.Option(metavar="LINF K T0", help="The von Bertalanffy curve, in cm.", show_default=False),
    ],
    ages: Annotated[tuple[int, int], typer.Option(metavar="FIRST LAST", help="The stock's ages.", show_default=False)],
    length_weight_log_a_b: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOG_A B", help="kg = exp(LOG_A) * cm^B.  [required]")
    ] = None,
    old_length_weight: OldLengthWeight = None,
    shares_of_weight: Annotated[
        bool, typer.Option("--shares-of-weight", help="The shares are of weight, not numbers.")
    ] = False,
    sample_size: Annotated[float, typer.Option(help="The lengths' effective sample size, over all years.")] = 100,
    consumption: Annotated[Path | None, typer.Option(help="A consumption CSV to split by length.")] = None,
    mortality: Annotated[
        float | None, typer.Option(help="The stock's total mortality, to share a length class among its ages.")
    ] = None,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Prey ages and weights from prey lengths."""
    coefficients = length_weight_of("--length-weight-log-a-b", length_weight_log_a_b, old_length_weight)
    if coefficients is None:
        raise bsca.InputError("give --length-weight-log-a-b LOG_A B, where kg = exp(LOG_A) * cm^B")
    log_a, b = coefficients
    l_infinity, k, t0 = growth
    first_age, last_age = ages

    def estimator() -> bsca.Study:
        return bsca.prey_ages(
            lengths,
            l_infinity=l_infinity,
            k=k,
            t0=t0,
            log_a=log_a,
            b=b,
            first_age=first_age,
            last_age=last_age,
            shares_of_weight=shares_of_weight,
            sample_size=sample_size,
            consumption=consumption,
            mortality=mortality,
        )

    run_estimator(estimator, [lengths, consumption], out, no_report)


def predator_abundance(
    survey: Annotated[
        Path, typer.Argument(help="A CSV of each predator's catch per tow, with the areas.", show_default=False)
    ],
    catchability: Annotated[Path | None, typer.Option(help="A CSV of observed catchabilities: predator, q.")] = None,
    q: Annotated[float | None, typer.Option(help="A known catchability, in place of the Bayesian model.")] = None,
    draws: Draws = 1000,
    seed: Seed = 1,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Predator abundance by swept area."""
    run_estimator(
        lambda: bsca.predator_abundance(survey, catchability=catchability, q=q, draws=draws, seed=seed),
        [survey, catchability],
        out,
        no_report,
        table="abundance_means",
    )

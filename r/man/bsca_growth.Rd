\name{bsca_growth}
\alias{bsca_discards}
\alias{bsca_survey_index}
\alias{bsca_combine_indices}
\alias{bsca_age_length_keys}
\alias{bsca_growth}
\alias{bsca_length_weight}
\alias{bsca_maturity}
\alias{bsca_natural_mortality}
\alias{bsca_regimes}
\alias{bsca_stomach_means}
\alias{bsca_consumption}
\alias{bsca_prey_ages}
\alias{bsca_predator_abundance}
\alias{bsca_plan_b}
\title{Estimators of a fit's inputs, and Plan B}
\description{Each starts from data, and needs no fit. The engine's manual describes them, and their tables.}
\usage{
bsca_discards(..., out = NULL)
bsca_survey_index(..., out = NULL)
bsca_combine_indices(..., out = NULL)
bsca_age_length_keys(..., out = NULL)
bsca_growth(..., out = NULL)
bsca_length_weight(..., out = NULL)
bsca_maturity(..., out = NULL)
bsca_natural_mortality(..., out = NULL)
bsca_regimes(..., out = NULL)
bsca_stomach_means(..., out = NULL)
bsca_consumption(..., out = NULL)
bsca_prey_ages(..., out = NULL)
bsca_predator_abundance(..., out = NULL)
bsca_plan_b(..., out = NULL)
}
\arguments{
  \item{...}{The arguments of the engine's Python function. Where that takes a table, give a file or a data frame.}
  \item{out}{A folder for the results; by default a temporary one.}
}
\value{A list with \code{summary}, \code{warnings}, \code{notices}, \code{folder}, and a data frame for each table.}
\examples{
\dontrun{
bsca_growth("otoliths.csv", by = "sex")$growth
bsca_natural_mortality(max_age = 12)$mortality_estimates
}
}

\name{bsca_project}
\alias{bsca_project}
\alias{bsca_advice}
\alias{bsca_system_points}
\alias{bsca_sample}
\alias{bsca_retrospective}
\alias{bsca_history}
\alias{bsca_residuals}
\alias{bsca_profile}
\alias{bsca_jitter}
\alias{bsca_self_test}
\alias{bsca_hindcast}
\alias{bsca_reweight}
\alias{bsca_compare}
\alias{bsca_sensitivity}
\alias{bsca_bridge}
\title{Projections, advice and diagnostics}
\description{Each runs one of the engine's studies. Its manual describes them, and their tables.}
\usage{
bsca_project(fit, ..., out = NULL)
bsca_advice(fit, ..., out = NULL)
bsca_system_points(fit, ..., out = NULL)
bsca_sample(fit, ..., out = NULL)
bsca_retrospective(fit, ..., out = NULL)
bsca_history(fit, ..., out = NULL)
bsca_residuals(fit, ..., out = NULL)
bsca_profile(fit, ..., out = NULL)
bsca_jitter(fit, ..., out = NULL)
bsca_self_test(fit, ..., out = NULL)
bsca_hindcast(fit, ..., out = NULL)
bsca_reweight(fit, ..., out = NULL)
bsca_compare(fits, out = NULL)
bsca_sensitivity(path, ..., out = NULL)
bsca_bridge(old, new, ..., out = NULL)
}
\arguments{
  \item{fit}{From \code{\link{bsca_fit}}, \code{\link{bsca_load}} or another study.}
  \item{...}{The arguments of the engine's Python function, by name; and \code{workers}, where it runs many fits.}
  \item{out}{A folder for the results; by default a temporary one.}
  \item{fits}{A named list of fits.}
  \item{path}{A file with a set of runs.}
  \item{old, new}{Two assessments, each as a run file or a fit.}
}
\value{The fit with the study's tables added; or for the last three, the comparison.}
\examples{
\dontrun{
fit <- bsca_retrospective(bsca_fit(bsca_example()), peels = 5)
fit$mohns_rho
bsca_advice(fit, interim_catch = 4000, p_star = 0.4)$advice
bsca_project(fit, scenarios = list(quota = list(catch = c(5000, 6000, 7000))))$projections
}
}

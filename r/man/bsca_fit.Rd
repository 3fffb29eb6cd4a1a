\name{bsca_fit}
\alias{bsca_fit}
\alias{bsca_check}
\alias{bsca_example}
\alias{bsca_load}
\alias{bsca_save}
\alias{bsca_report}
\alias{bsca_engine}
\alias{print.bsca_result}
\title{Fit, save and report a stock assessment}
\description{
  \code{bsca_fit} fits a run, and \code{bsca_check} only validates it. \code{bsca_example} writes the butterfish
  inputs. \code{bsca_engine} gives the command that does the work: the option \code{butterfishsca.engine}, or the
  variable \code{BUTTERFISH_SCA}, or else the first that is found on the path.
}
\usage{
bsca_fit(source, changes = NULL, ..., out = NULL)
bsca_check(source, changes = NULL, out = NULL)
bsca_example(folder = tempfile("butterfish"))
bsca_load(path)
bsca_save(fit, out, report = TRUE)
bsca_report(fit, open = interactive())
bsca_engine()
\method{print}{bsca_result}(x, ...)
}
\arguments{
  \item{source}{A run file, bare data, or a list with a run file's keys. A data frame can stand for any file, and a
    named list of them for a data folder.}
  \item{changes}{A list of keys to merge into the run's.}
  \item{...}{Further arguments of the engine's \code{fit}, such as \code{studies = FALSE} or \code{workers}.}
  \item{out}{A folder for the results; by default a temporary one.}
  \item{folder}{Where to write the example.}
  \item{path}{A fit's folder, or its \code{saved_fit.zip}.}
  \item{fit, x}{A result.}
  \item{report}{Whether to draw the figures and the report.}
  \item{open}{Whether to open the report in a browser.}
}
\value{
  A list with \code{converged}, \code{nll}, \code{warnings}, \code{notices}, \code{summary}, \code{folder}, and a data
  frame for each table, such as \code{timeseries}. A joint fit has \code{stocks} too. The engine's warnings become R's,
  and bad input is an error of class \code{bsca_input_error}. \code{bsca_example} and \code{bsca_report} give a path.

  A fit holds its inputs and estimates. It keeps its meaning if its folder is reused or deleted, and after
  \code{saveRDS}.
}
\examples{
\dontrun{
fit <- bsca_fit(bsca_example(), list(natural_mortality = list(value = 1)))
plot(ssb ~ year, fit$timeseries)
bsca_report(fit)
}
}

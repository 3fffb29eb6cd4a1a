\name{bsca_convert}
\alias{bsca_convert}
\alias{bsca_update}
\title{Convert data, or lay them out for another year}
\description{
  \code{bsca_convert} writes a stock's data as a folder of CSV tables, or as an ASAP3 file. \code{bsca_update} writes a
  run and its data with another year, and says what to fill in. Neither writes over a file.
}
\usage{
bsca_convert(source, out, ...)
bsca_update(source, out, ...)
}
\arguments{
  \item{source}{A run file or stock data; for \code{bsca_update}, a fit will do too.}
  \item{out}{A new folder; or for \code{bsca_convert}, a file that ends in \code{.dat}.}
  \item{...}{\code{first_age} for \code{bsca_convert}, and \code{years} for \code{bsca_update}.}
}
\value{The path of the data, or of the new run file.}

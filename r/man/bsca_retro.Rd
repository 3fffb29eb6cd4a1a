\name{bsca_retro}
\alias{bsca_retro}
\title{An earlier name}
\description{The name that earlier releases gave \code{\link{bsca_retrospective}}.}
\keyword{internal}

library(butterfishsca)

failure <- function(code) tryCatch(code, error = identity)

old <- options(butterfishsca.engine = "no-such-command")
stopifnot(grepl("pip install", conditionMessage(failure(bsca_engine()))))
options(old)

run <- bsca_example()
fit <- bsca_fit(run)
stopifnot(fit$converged, is.data.frame(fit$timeseries), identical(fit$timeseries$year, 1989:2019))
stopifnot(abs(fit$summary$reference_points$b_spr - 39678) < 1, anyNA(fit$parameters$se))

# The same from data frames and lists, with numbers and single values as R has them.
files <- list.files(file.path(dirname(run), "data"), full.names = TRUE)
tables <- setNames(lapply(files, read.csv, stringsAsFactors = TRUE), sub(".csv", "", basename(files), fixed = TRUE))
again <- bsca_fit(list(
  data = tables, bias_correction = TRUE,
  numbers = list(random = "all", ar1 = "year"),
  composition = list(likelihood = "logistic-normal-miss0"),
  surveys = list(
    nefsc_fall_albatross = list(q = list(value = 0.197517, fixed = TRUE)),
    neamap_spring = list(selectivity = list(fixed = c("2" = 1)))
  ),
  reference_points = list(spr_percent = 50, recruitment_years = c(2011, 2019))
))
stopifnot(abs(again$nll - fit$nll) < 1e-8)

fit <- bsca_advice(bsca_retro(fit, peels = 2, workers = 1), interim_catch = 4000, f_share = 0.03, simulations = 500)
stopifnot(max(fit$retrospective$peel) == 2, identical(fit$advice$year, 2021:2023))
folder <- tempfile()
bsca_save(fit, folder, report = FALSE)
stopifnot(identical(bsca_load(folder)$advice, fit$advice), file.exists(bsca_report(again, open = FALSE)))

error <- failure(bsca_fit(run, list(bias_corection = TRUE)))
stopifnot(inherits(error, "bsca_input_error"), grepl("Did you mean 'bias_correction'", conditionMessage(error)))
warned <- tryCatch(bsca_check(run, list(reference_points = list(spr_percent = 0.4))), warning = conditionMessage)
stopifnot(grepl("Did you mean 40", warned))

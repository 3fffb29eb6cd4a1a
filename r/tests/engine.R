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

fit <- bsca_advice(bsca_retrospective(fit, peels = 2, workers = 1), interim_catch = 4000, f_share = 0.03, simulations = 500)
stopifnot(max(fit$retrospective$peel) == 2, identical(fit$advice$year, 2021:2023))
folder <- tempfile()
bsca_save(fit, folder, report = FALSE)
stopifnot(identical(bsca_load(folder)$advice, fit$advice), file.exists(bsca_report(again, open = FALSE)))

stopifnot(identical(bsca_retro, bsca_retrospective))

# Estimators take data frames, with their first arguments unnamed. Others write files.
fish <- data.frame(length = 10:39, weight = 1e-5 * (10:39)^3 * exp(rep(c(-0.01, 0.01), 15)))
stopifnot(abs(bsca_length_weight(fish)$length_weight$b - 3) < 0.01)
stopifnot(nrow(bsca_natural_mortality(max_age = 12)$mortality_estimates) > 1)
stopifnot(file.exists(bsca_convert(run, tempfile(fileext = ".dat"))), file.exists(bsca_update(fit, tempfile(), years = 2)))
error <- failure(bsca_jitter(fit, replicates = "5"))
stopifnot(inherits(error, "bsca_input_error"), grepl("^replicates: ", conditionMessage(error)))

error <- failure(bsca_fit(run, list(bias_corection = TRUE)))
stopifnot(inherits(error, "bsca_input_error"), grepl("Did you mean 'bias_correction'", conditionMessage(error)))
warned <- tryCatch(bsca_check(run, list(reference_points = list(spr_percent = 0.4))), warning = conditionMessage)
stopifnot(grepl("Did you mean 40", warned))

# An object keeps its meaning when another fit takes its folder, and when that folder is gone.
shared <- tempfile()
first <- bsca_fit(run, out = shared)
projected <- function(fit) bsca_project(fit, simulations = 0)$projections
expected <- projected(first)
second <- bsca_fit(run, list(name = "The second", natural_mortality = list(value = 1)), out = shared)
stopifnot(abs(second$nll - first$nll) > 0.01, identical(projected(first), expected))
page <- readLines(bsca_report(first, open = FALSE), warn = FALSE)
stopifnot(!any(grepl("The second", page)), identical(bsca_load(shared)$nll, second$nll))

# An object of an earlier release has only its folder, and is refused once that holds another fit.
attr(second, "saved_fit") <- NULL
stopifnot(identical(bsca_save(second, tempfile(), report = FALSE)$nll, second$nll))
stale <- first
attr(stale, "saved_fit") <- NULL
stopifnot(grepl("another fit has been saved", conditionMessage(failure(projected(stale)))))

stored <- tempfile()
saveRDS(first, stored)
unlink(shared, recursive = TRUE)
stopifnot(identical(bsca_save(readRDS(stored), tempfile(), report = FALSE)$timeseries, first$timeseries))

# Accents survive where Python writes in a code page, as it does on Windows.
Sys.setenv(PYTHONIOENCODING = "cp1252")
error <- failure(bsca_check(run, list(surveys = setNames(list(list(cv = 0.3)), "relev\u00e9"))))
Sys.unsetenv("PYTHONIOENCODING")
stopifnot(inherits(error, "bsca_input_error"), grepl("relev\u00e9", conditionMessage(error)))

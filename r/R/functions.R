# Each is one of the engine's public functions, with bsca_ before its name.
# A study returns its fit with the study's tables added.

# Paths may start with ~. Anything else is left as it is.
from_home <- function(source) {
  if (is.character(source)) source[] <- path.expand(source)
  source
}

bsca_example <- function(folder = tempfile("butterfish")) {
  if (run(bsca_engine(), c("example", path.expand(folder)), "") != 0) {
    stop("The example could not be written to ", folder, call. = FALSE)
  }
  file.path(folder, "run.toml")
}

bsca_fit <- function(source, changes = NULL, ..., out = NULL) {
  call_engine("fit", list(source = from_home(source), changes = if (length(changes)) changes, ...), out)
}

bsca_check <- function(source, changes = NULL, out = NULL) {
  call_engine("check", list(source = from_home(source), changes = if (length(changes)) changes), out)
}

bsca_load <- function(path) call_engine("load", list(path = path.expand(path)), NULL)

bsca_save <- function(fit, out, report = TRUE) invisible(call_engine("save", list(fit = fit), out, report))

# The path of this result's own report. If its folder now holds something else, that is left alone.
report_page <- function(result) {
  page <- file.path(result$folder, "report.html")
  held_page <- attr(result, "report")
  if (!is.null(held_page)) {
    if (!identical(file_bytes(page), held_page)) {
      page <- tempfile("report", fileext = ".html")
      writeBin(held_page, page)
    }
    return(page)
  }
  if (is.null(result$nll) && file.exists(page) && !file.exists(file.path(result$folder, "saved_fit.zip"))) {
    return(page) # a comparison of an earlier release
  }
  fit_in_folder <- file_bytes(file.path(result$folder, "saved_fit.zip"))
  if (is.null(fit_in_folder) || !identical(fit_in_folder, attr(result, "saved_fit"))) {
    return(file.path(bsca_save(result, NULL)$folder, "report.html"))
  }
  if (!file.exists(page)) {
    bsca_save(result, result$folder)
  }
  page
}

bsca_report <- function(fit, open = interactive()) {
  if (!inherits(fit, "bsca_result")) {
    stop("Give a whole fit. A joint fit's report has all its stocks.", call. = FALSE)
  }
  page <- report_page(fit)
  if (open) {
    utils::browseURL(page)
  }
  invisible(page)
}

# The R function for one of the engine's studies of a fit.
study <- function(name) {
  force(name)
  function(fit, ..., out = NULL) {
    arguments <- list(...)
    if (!inherits(fit, "bsca_result") || sum(nzchar(names(arguments))) < length(arguments)) {
      stop("Give a fit, and then the other arguments by name.", call. = FALSE)
    }
    call_engine(name, c(list(fit = fit), arguments), out)
  }
}

bsca_project <- study("project")
bsca_advice <- study("advice")
bsca_sample <- study("sample")
bsca_retrospective <- study("retrospective")
bsca_retro <- bsca_retrospective # its name in earlier releases
bsca_history <- study("history")
bsca_residuals <- study("residuals")
bsca_profile <- study("profile")
bsca_jitter <- study("jitter")
bsca_self_test <- study("self_test")
bsca_hindcast <- study("hindcast")
bsca_system_points <- study("system_points")
bsca_reweight <- study("reweight")

bsca_compare <- function(fits, out = NULL) call_engine("compare", list(fits = fits), out, report = TRUE)

bsca_sensitivity <- function(path, ..., out = NULL) {
  call_engine("sensitivity", list(path = path.expand(path), ...), out, report = TRUE)
}

bsca_bridge <- function(old, new, ..., out = NULL) {
  call_engine("bridge", list(old = from_home(old), new = from_home(new), ...), out, report = TRUE)
}

bsca_convert <- function(source, out, ...) {
  call_for_files("convert", list(source = from_home(source), out = path.expand(out), ...))
  invisible(out)
}

bsca_update <- function(source, out, ...) {
  call_for_files("update", list(source = from_home(source), out = path.expand(out), ...))
  invisible(file.path(out, "run.toml"))
}

# The R function for one of the engine's that start from files or data frames, and not from a fit.
from_data <- function(name) {
  force(name)
  function(..., out = NULL) call_engine(name, lapply(list(...), from_home), out)
}

bsca_plan_b <- from_data("plan_b")
bsca_discards <- from_data("discards")
bsca_survey_index <- from_data("survey_index")
bsca_combine_indices <- from_data("combine_indices")
bsca_age_length_keys <- from_data("age_length_keys")
bsca_growth <- from_data("growth")
bsca_length_weight <- from_data("length_weight")
bsca_maturity <- from_data("maturity")
bsca_natural_mortality <- from_data("natural_mortality")
bsca_regimes <- from_data("regimes")
bsca_stomach_means <- from_data("stomach_means")
bsca_consumption <- from_data("consumption")
bsca_prey_ages <- from_data("prey_ages")
bsca_predator_abundance <- from_data("predator_abundance")

print.bsca_result <- function(x, ...) {
  tables <- names(x)[vapply(x, is.data.frame, NA)]
  lines <- c(x$name, x$headline, sprintf("Warning: %s", x$warnings), paste("Tables:", paste(tables, collapse = ", ")))
  writeLines(strwrap(lines, exdent = 2))
  invisible(x)
}

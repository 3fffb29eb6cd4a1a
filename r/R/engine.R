# Finding the engine, and calling it. Requests and answers are JSON files; see cli/bridge_to_r.py.

bsca_engine <- function() {
  named <- getOption("butterfishsca.engine", Sys.getenv("BUTTERFISH_SCA"))
  pythons <- c(Sys.getenv("RETICULATE_PYTHON"), Sys.which(c("python3", "python")))
  # Each is a command with its first arguments.
  candidates <- if (nzchar(named[1])) {
    list(path.expand(named))
  } else {
    c(list(Sys.which("butterfish-sca")), lapply(pythons, c, "-m", "butterfish_sca"))
  }
  for (command in candidates) {
    if (nzchar(command[1]) && run(command, "--version", FALSE) == 0) {
      return(unname(command))
    }
  }
  stop(
    "The butterfish-sca engine was not found. With Python 3.11 or later, run this in the project's folder:\n",
    "  pip install .\n",
    "If it is then not on the PATH, set options(butterfishsca.engine = \"path/to/butterfish-sca\").",
    call. = FALSE
  )
}

# The command's exit code. Its standard error goes to `log`.
run <- function(command, arguments, log) {
  suppressWarnings(system2(command[1], shQuote(c(command[-1], arguments)), stdout = FALSE, stderr = log))
}

file_bytes <- function(path) if (file.exists(path)) readBin(path, "raw", file.size(path))

# A result holds its own saved fit, so it keeps its meaning whatever becomes of its folder.
# That is handed to the engine as a file in the folder `scratch`.
encoded_fit <- function(fit, scratch) {
  if (!is.null(attr(fit, "saved_fit"))) {
    path <- tempfile("fit", scratch)
    writeBin(attr(fit, "saved_fit"), path)
    list(.saved_fit = path, label = fit$folder)
  } else if (!is.null(fit$nll)) {
    # An object of an earlier release has only its folder. The engine checks that the fit there is still this one.
    list(.fit = fit$folder, nll = fit$nll)
  } else {
    stop(errorCondition("A fit is needed here, and this result is none.", class = "bsca_input_error"))
  }
}

# Data frames and fits are marked, and a named vector is a table of settings.
encoded <- function(value, scratch) {
  if (is.atomic(value) && anyNA(value)) {
    stop(errorCondition("A setting is NA.", class = "bsca_input_error"))
  }
  if (inherits(value, "bsca_result")) {
    encoded_fit(value, scratch)
  } else if (is.data.frame(value)) {
    # As text, an infinite number reaches the engine, which refuses it.
    plain <- function(column) I(if (is.factor(column) || any(is.infinite(column))) as.character(column) else column)
    list(.table = lapply(value, plain))
  } else if (is.matrix(value)) {
    value
  } else if (is.list(value) || !is.null(names(value))) {
    lapply(Filter(Negate(is.null), as.list(value)), encoded, scratch)
  } else {
    value
  }
}

# A data frame, from a list of cells for each column, in which NULL is NA.
as_table <- function(columns) {
  vectors <- lapply(columns, function(cells) {
    cells[vapply(cells, is.null, NA)] <- NA
    if (length(cells)) unlist(cells) else logical()
  })
  data.frame(vectors, check.names = FALSE, stringsAsFactors = FALSE)
}

# A value from JSON as R would hold it: NULL is NA, and a list of single values is a vector.
simplified <- function(value) {
  if (is.null(value)) {
    NA
  } else if (!is.list(value)) {
    value
  } else if (is.null(names(value)) && !any(vapply(value, is.list, NA))) {
    if (length(value)) unlist(lapply(value, simplified)) else character()
  } else {
    lapply(value, simplified)
  }
}

# The result that users get, from the engine's answer.
decoded <- function(answer, folder) {
  summary <- simplified(answer$summary)
  result <- c(
    summary[intersect(c("name", "converged", "nll", "warnings", "notices"), names(summary))],
    lapply(answer$tables, as_table),
    list(summary = summary, headline = simplified(answer$headline), folder = folder)
  )
  if (length(answer$stocks)) {
    result$stocks <- lapply(answer$stocks, function(stock) unclass(decoded(stock, NULL)))
  }
  structure(result, class = "bsca_result")
}

# The engine writes UTF-8. A stray byte from a library must not cost the whole message.
engine_error <- function(log, status) {
  lines <- iconv(readLines(log, warn = FALSE), "UTF-8", "UTF-8", sub = "byte")
  said <- paste(lines, collapse = "\n")
  kind <- if (status == 2) "bsca_input_error" else "bsca_engine_error"
  errorCondition(sub("(?s)^(.*?\n)??Error: ", "", said, perl = TRUE), class = kind)
}

# The engine's answer to one call. Files pass through the folder `scratch`, and a fit comes back as `saved_fit.zip` there.
ask_engine <- function(name, arguments, out, report, scratch) {
  request_file <- file.path(scratch, "request.json")
  answer_file <- file.path(scratch, "answer.json")
  fit_file <- file.path(scratch, "saved_fit.zip")
  log_file <- file.path(scratch, "log.txt")

  is_named <- if (is.null(names(arguments))) rep(FALSE, length(arguments)) else nzchar(names(arguments))
  request <- list(
    protocol = 2, `function` = name, arguments = encoded(arguments[is_named], scratch),
    unnamed = unname(lapply(arguments[!is_named], encoded, scratch)),
    out = out, report = report, saved_fit = fit_file
  )
  text <- jsonlite::toJSON(request, auto_unbox = TRUE, digits = I(17), na = "null")
  writeLines(enc2utf8(text), request_file, useBytes = TRUE)
  status <- run(bsca_engine(), c("from-r", request_file, answer_file), log_file)
  if (status != 0) {
    stop(engine_error(log_file, status))
  }
  jsonlite::read_json(answer_file)
}

scratch_folder <- function() {
  scratch <- tempfile("call")
  dir.create(scratch)
  scratch
}

# For a function that writes its own files. Its lines of text become messages.
call_for_files <- function(name, arguments) {
  scratch <- scratch_folder()
  on.exit(unlink(scratch, recursive = TRUE))
  for (text in ask_engine(name, arguments, scratch, FALSE, scratch)$lines) message(text)
}

# For a function that gives a fit or a study. The result is also written to the folder `out`.
call_engine <- function(name, arguments, out, report = FALSE) {
  scratch <- scratch_folder()
  on.exit(unlink(scratch, recursive = TRUE))
  out <- if (is.null(out)) tempfile("bsca") else path.expand(out)
  answer <- ask_engine(name, arguments, out, report, scratch)
  fit_file <- file.path(scratch, "saved_fit.zip")
  if (!name %in% c("load", "save")) {
    for (text in answer$new_notices) message("Note: ", text)
    for (text in answer$new_warnings) warning(text, call. = FALSE)
  }
  result <- decoded(answer, normalizePath(out))
  if (file.exists(fit_file)) {
    attr(result, "saved_fit") <- file_bytes(fit_file)
  } else if (report) {
    # A comparison can't be drawn again, so it holds its page.
    attr(result, "report") <- file_bytes(file.path(out, "report.html"))
  }
  result
}

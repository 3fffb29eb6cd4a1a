# Finding the engine, and calling it. Requests and answers are JSON files; see cli/bridge_to_r.py.

bsca_engine <- function() {
  named <- getOption("butterfishsca.engine", Sys.getenv("BUTTERFISH_SCA"))
  pythons <- c(Sys.getenv("RETICULATE_PYTHON"), Sys.which(c("python3", "python")))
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

run <- function(command, arguments, log) {
  suppressWarnings(system2(command[1], shQuote(c(command[-1], arguments)), stdout = FALSE, stderr = log))
}

# Data frames and fits are marked, and a named vector is a table of settings.
encoded <- function(value) {
  if (is.atomic(value) && anyNA(value)) {
    stop(errorCondition("A setting is NA.", class = "bsca_input_error"))
  }
  if (inherits(value, "bsca_result")) {
    list(.fit = value$folder)
  } else if (is.data.frame(value)) {
    # As text, an infinite number reaches the engine, which refuses it.
    plain <- function(column) I(if (is.factor(column) || any(is.infinite(column))) as.character(column) else column)
    list(.table = lapply(value, plain))
  } else if (is.matrix(value)) {
    value
  } else if (is.list(value) || !is.null(names(value))) {
    lapply(Filter(Negate(is.null), as.list(value)), encoded)
  } else {
    value
  }
}

as_table <- function(columns) {
  vectors <- lapply(columns, function(cells) {
    cells[vapply(cells, is.null, NA)] <- NA
    if (length(cells)) unlist(cells) else logical()
  })
  data.frame(vectors, check.names = FALSE, stringsAsFactors = FALSE)
}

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

decoded <- function(answer, folder) {
  summary <- simplified(answer$summary)
  result <- c(
    summary[intersect(c("name", "converged", "nll", "warnings", "notices"), names(summary))],
    lapply(answer$tables, as_table),
    list(summary = summary, headline = simplified(answer$headline), folder = folder)
  )
  if (length(answer$stocks)) {
    result$stocks <- lapply(answer$stocks, function(own) unclass(decoded(own, NULL)))
  }
  structure(result, class = "bsca_result")
}

call_engine <- function(name, arguments, out, report = FALSE) {
  files <- c(request = tempfile(), answer = tempfile(), log = tempfile())
  on.exit(unlink(files))
  out <- if (is.null(out)) tempfile("bsca") else path.expand(out)
  request <- list(protocol = 1, `function` = name, arguments = encoded(arguments), out = out, report = report)
  text <- jsonlite::toJSON(request, auto_unbox = TRUE, digits = I(17), na = "null")
  writeLines(enc2utf8(text), files[["request"]], useBytes = TRUE)
  status <- run(bsca_engine(), c("from-r", files[["request"]], files[["answer"]]), files[["log"]])
  if (status != 0) {
    said <- paste(readLines(files[["log"]], warn = FALSE, encoding = "UTF-8"), collapse = "\n")
    kind <- if (status == 2) "bsca_input_error" else "bsca_engine_error"
    stop(errorCondition(sub("(?s)^(.*?\n)??Error: ", "", said, perl = TRUE), class = kind))
  }
  answer <- jsonlite::read_json(files[["answer"]])
  if (name != "load") {
    for (text in answer$new_notices) message("Note: ", text)
    for (text in answer$new_warnings) warning(text, call. = FALSE)
  }
  decoded(answer, normalizePath(out))
}

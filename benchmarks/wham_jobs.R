# The benchmark's jobs in an installed WHAM 2.1. Prints the job's own seconds, then its nll.
# usage: Rscript wham_jobs.R FILE.dat fit|assessment|selftest|large [REPLICATES]
suppressPackageStartupMessages(library(wham))
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[2]
silently <- function(call) {
  utils::capture.output(value <- suppressWarnings(suppressMessages(call)))
  value
}
stock <- read_asap3_dat(arguments[1])
file <- stock[[1]]$dat

butterfish <- function() {
  stock[[1]]$dat$WAA_mats[[2]] <- file$WAA_mats[[1]] # WHAM's defaults point at a second matrix
  fixed <- list(4, 4, 1, 1, 1:2, 1:2, 2:3)
  starts <- lapply(fixed, function(ages) replace(rep(0.5, 5), ages, 1))
  starts[[6]][1] <- 0
  input <- prepare_wham_input(
    stock,
    recruit_model = 2,
    age_comp = "logistic-normal-miss0",
    selectivity = list(model = rep("age-specific", 7), initial_pars = starts, fix_pars = fixed),
    NAA_re = list(sigma = "rec+1", cor = "ar1_y", decouple_recruitment = FALSE),
    catchability = list(initial_q = replace(file$q_ini, 1, 0.197517)),
    basic_info = list(
      percentSPR = 50, XSPR_R_avg_yrs = 23:31, bias_correct_process = TRUE, bias_correct_observation = TRUE
    )
  )
  input$map$logit_q <- factor(c(NA, 1:4))
  input$data$which_F_age[] <- 4
  input$data$which_F_age_static <- 4
  input$data$FXSPR_init[] <- 3 # from its default start, WHAM's search for F50% diverges
  input$data$FXSPR_static_init <- 3
  input
}

large <- function() {
  input <- prepare_wham_input(
    stock,
    recruit_model = 2,
    age_comp = "logistic-normal-miss0",
    NAA_re = list(sigma = "rec+1", cor = "ar1_y", decouple_recruitment = FALSE),
    basic_info = list(bias_correct_process = FALSE, bias_correct_observation = FALSE)
  )
  # WHAM finds no season for a month below 1, and can't look back before 1 January.
  months <- file$index_month[file$use_index == 1]
  input$data$index_seasons[] <- 1
  input$data$fracyr_indices[] <- rep(pmax(months - 1, 0) / 12, each = file$n_years)
  input
}

input <- silently(if (job == "large") large() else butterfish())
input$par$log_NAA[1, 1, , ] <- rep(log(file$N1_ini), each = file$n_years - 1)
fit <- function(input, whole = FALSE, ...) {
  silently(fit_wham(input, do.retro = whole, do.osa = whole, MakeADFun.silent = TRUE, retro.silent = TRUE, ...))
}

started <- Sys.time()
model <- fit(input, whole = job == "assessment", n.peels = 7)
if (job == "assessment") {
  scenarios <- list(
    list(proj.F = c(0, 0, 0)), list(use.last.F = TRUE), list(use.FXSPR = TRUE), list(proj.catch = c(10, 12, 14) * 1000)
  )
  for (scenario in scenarios) silently(project_wham(model, c(n.yrs = 3, scenario), MakeADFun.silent = TRUE))
}
if (job == "selftest") { # without standard errors, like ours with --no-errors
  refit <- function(seed) {
    set.seed(seed)
    input$data <- model$simulate(complete = TRUE)
    input$par <- model$parList
    try(fit(input, do.sdrep = FALSE, do.brps = FALSE, n.newton = 0)$opt$convergence, silent = TRUE)
  }
  invisible(parallel::mclapply(seq_len(as.integer(arguments[3])), refit, mc.cores = 2))
}
cat(as.numeric(Sys.time() - started, units = "secs"), format(model$opt$objective, nsmall = 4), "\n")

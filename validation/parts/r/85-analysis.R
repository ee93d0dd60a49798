# ---- One analysis ----------------------------------------------------------------------------------------------------

# The rows of an analysis of those with an outcome, its deciding fit, and the p-values of a resampling that decides.
complete_cases <- function(study, set, analysis, rules, stem) {
  trial <- make_trial(set, which(!is.na(set$y)))
  fits <- by_name(rules$methods, function(method) must_fit(trial, method, rules, by_sandwich))
  resample <- function(procedure, keys) if (!is.null(keys)) procedure(trial, fits, rules, keys, stem)
  resampled <- list(
    randomization_test = resample(randomization_test, analysis$randomization_test),
    bootstrap = resample(bootstrap, analysis$bootstrap)
  )
  rows <- rbind(
    rows_for(rules$methods, function(method) fit_rows(trial, method, fits, rules)),
    if (!is.null(set$twin)) {
      gap <- estimand_gap(trial, fits, make_design(trial, "procova", rules))
      rbind(weights_rows(fits$weighted_procova$weights), estimand_rows(trial, gap))
    },
    rows_for(resampled, function(result) result$rows),
    rows_for(seq_along(analysis$subgroups), function(i) {
      subgroup <- analysis$subgroups[[i]]
      rbind(subgroup_rows(study, set, subgroup, i, rules), if (rules$full) subgroup_count_rows(study, set, subgroup, i))
    })
  )
  list(rows = rows, fit = fits[[rules$deciding]], trial = trial, p = resampled[[rules$decided_by]]$p)
}

# An analysis's rows, and the test that decides it unless that rests on the script's own draws. In the full comparison,
# `stem` starts the paths of the package's draws. `baseline` is a list of variables if the analysis has that table.
run_analysis <- function(study, analysis, stem, baseline) {
  rules <- read_rules(analysis, full = !is.null(stem))
  set <- read_analysis_set(study, analysis)
  result <- if (rules$imputed) {
    multiple_imputation(set, analysis$missing, rules, stem)
  } else {
    complete_cases(study, set, analysis, rules, stem)
  }
  rows <- rbind(count_rows(set, rules), result$rows)
  if (rules$full) {
    rows <- rbind(rows, test_rows(rules), summary_rows("summary", set, set$y))
    if (!is.null(baseline)) rows <- rbind(rows, baseline_rows(study, set, baseline))
  } else if (rules$imputed || rules$decided_by != "t_test") {
    return(list(rows = rows))
  }
  test <- t_test(result$fit, result$trial, rules)
  if (rules$decided_by != "t_test") test$p <- result$p
  list(rows = rows, test = test)
}

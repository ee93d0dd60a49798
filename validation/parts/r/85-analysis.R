# ---- One analysis ----------------------------------------------------------------------------------------------------

count_rows <- function(set) {
  by_arm <- function(counted) tabulate(set$arm[counted], length(set$arm_names))
  rbind(
    arm_rows("count", "", set, cbind(population = by_arm(TRUE), observed = by_arm(!is.na(set$y)))),
    rows_for(seq_along(set$auxiliary), function(i) {
      arm_rows("count", "", set, cbind(observed = by_arm(!is.na(set$auxiliary[[i]]))), item = i)
    })
  )
}

# An analysis's rows, and the test that decides it unless that is random.
run_analysis <- function(study, analysis) {
  rules <- read_rules(analysis)
  set <- read_analysis_set(study, analysis)
  if (rules$imputed) return(list(rows = rbind(count_rows(set), imputation_rows(set, analysis$missing, rules))))

  trial <- make_trial(set, which(!is.na(set$y)))
  fits <- by_name(rules$methods, function(method) must_fit(trial, method, rules, by_sandwich))
  rows <- rbind(
    count_rows(set),
    rows_for(rules$methods, function(method) fit_rows(trial, method, fits[[method]], rules)),
    if (!is.null(set$twin)) rbind(weights_rows(fits$weighted_procova$weights), estimand_rows(trial, fits, rules)),
    if (!is.null(analysis$randomization_test)) {
      randomization_rows(trial, fits, rules, number(analysis$randomization_test$seed))
    },
    if (!is.null(analysis$bootstrap)) bootstrap_rows(trial, fits, rules, number(analysis$bootstrap$seed)),
    rows_for(seq_along(analysis$subgroups), function(i) subgroup_rows(study, set, analysis$subgroups[[i]], i, rules))
  )
  fit <- fits[[rules$deciding]]
  t <- t_statistic(fit, trial, rules)
  test <- list(
    t = t, p = t_p_value(t, fit$df, rules), df = fit$df, covariance = fit$covariance,
    rules = rules, arm_names = set$arm_names
  )
  list(rows = rows, test = if (rules$decided_by == "t_test") test)
}

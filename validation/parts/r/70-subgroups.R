# ---- Subgroups -------------------------------------------------------------------------------------------------------

# Welch's test that the levels share one effect.
welch_test <- function(estimate, error, df) {
  L <- length(estimate)
  u <- (error[1] / error)^2
  away <- (estimate - sum(u * estimate) / sum(u)) / error
  lambda <- sum((1 - u / sum(u))^2 / df)
  statistic <- sum(away^2) / (L - 1) / (1 + 2 * (L - 2) * lambda / (L^2 - 1))
  df <- (L^2 - 1) / (3 * lambda)
  c(statistic = statistic, df = df, p_value = stats::pf(statistic, L - 1, df, lower.tail = FALSE))
}

# The level of each of `ids`, or the number of their interval.
subgroup_levels <- function(study, ids, subgroup) {
  if (!length(subgroup$cuts)) return(variable_values(study, ids, subgroup, labels_at))
  1L + findInterval(variable_values(study, ids, subgroup), number(subgroup$cuts))
}

subgroup_count_rows <- function(study, set, subgroup, index) {
  level <- subgroup_levels(study, set$ids, subgroup)
  levels <- if (length(subgroup$cuts)) seq_len(length(subgroup$cuts) + 1) else unique(level[!is.na(level)])
  rbind(
    level_rows("level", "analysed", set, replace(level, is.na(set$y), NA), levels, index),
    output_rows("level", c(without_value = sum(is.na(level) & !is.na(set$y))), item = index)
  )
}

subgroup_rows <- function(study, set, subgroup, index, rules) {
  analysed <- which(!is.na(set$y))
  level <- subgroup_levels(study, set$ids[analysed], subgroup)
  levels <- unique(level[!is.na(level)])
  members <- split(analysed, match(level, levels))
  fitted <- lapply(seq_along(levels), function(i) {
    if (min(tabulate(set$arm[members[[i]]], length(set$arm_names))) < 5) return(NULL)
    trial <- make_trial(set, members[[i]], drop_redundant = TRUE)
    fit <- fit_method(trial, rules$deciding, rules, by_sandwich)
    if (is.null(fit)) return(NULL)
    values <- cbind(n = length(trial$y), test_values(fit, trial, rules))
    if (!rules$full) values <- values[, c("n", "df", "estimate", "std_error", "conf_low", "conf_high"), drop = FALSE]
    list(item = paste0(index, ":", levels[i]), values = values)
  })
  fitted <- Filter(Negate(is.null), fitted)
  rows <- rows_for(fitted, function(level) arm_rows("subgroup", rules$deciding, set, level$values, level$item))
  if (length(fitted) < 2) return(rows)
  tests <- rows_for(seq_along(set$arm_names[-1]), function(j) {
    across <- function(quantity) vapply(fitted, function(level) level$values[j, quantity], 0)
    welch_test(across("estimate"), across("std_error"), across("df"))
  })
  if (rules$full) tests <- cbind(tests, numerator_df = length(fitted) - 1)
  rbind(rows, arm_rows("heterogeneity", rules$deciding, set, tests, index))
}

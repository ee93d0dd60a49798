# ---- Counts and descriptive tables -----------------------------------------------------------------------------------

by_arm <- function(set, counted) tabulate(set$arm[which(counted)], length(set$arm_names))

count_rows <- function(set, rules) {
  everyone <- !is.na(set$arm)
  counts <- cbind(
    population = by_arm(set, everyone), observed = by_arm(set, !is.na(set$y)),
    analysed = if (rules$full) by_arm(set, rules$imputed | !is.na(set$y))
  )
  rbind(
    arm_rows("count", "", set, counts),
    rows_for(seq_along(set$auxiliary), function(i) {
      arm_rows("count", "", set, cbind(observed = by_arm(set, !is.na(set$auxiliary[[i]]))), item = i)
    })
  )
}

test_rows <- function(rules) {
  values <- c(alpha = rules$alpha, sides = rules$sides, null_value = rules$null + 0, confidence = 1 - 2 * rules$tail)
  output_rows("test", values)
}

# A numeric variable of the population, in each arm.
summary_rows <- function(part, set, values, item = "") {
  rows_for(seq_along(set$arm_names), function(arm) {
    all <- values[set$arm == arm]
    x <- all[!is.na(all)]
    described <- c(
      n = length(x), missing = length(all) - length(x),
      if (length(x) > 0) c(mean = mean(x), median = stats::median(x), minimum = min(x), maximum = max(x)),
      if (length(x) > 1) c(sd = stats::sd(standardize(x)) * unit_of(x))
    )
    output_rows(part, described, arm = set$arm_names[arm], item = item)
  })
}

# How many of each arm have each of `levels`. `level` is NA for those who are not counted.
level_rows <- function(part, quantity, set, level, levels, item) {
  arms <- length(set$arm_names)
  counts <- tabulate(set$arm + arms * (match(level, levels) - 1L), arms * length(levels))
  names(counts) <- rep(quantity, length(counts))
  if (length(levels)) output_rows(part, counts, "", set$arm_names, rep(paste0(item, ":", levels), each = arms))
}

baseline_rows <- function(study, set, baseline) {
  numbered <- function(word, variables) stats::setNames(variables, sprintf("%s %d", word, seq_along(variables)))
  variables <- c(
    numbered("baseline", lapply(baseline, covariate_values, study, set$ids)),
    numbered("covariate", set$covariates),
    if (!is.null(set$twin)) list(twin_mean = set$twin$m, twin_sd = set$twin$s)
  )
  rows_for(names(variables), function(item) {
    values <- variables[[item]]
    if (!is.character(values)) return(summary_rows("baseline", set, values, item))
    rbind(
      arm_rows("baseline", "", set, cbind(missing = by_arm(set, is.na(values))), item),
      level_rows("baseline", "n", set, values, unique(values[!is.na(values)]), item)
    )
  })
}

# ---- The decision ----------------------------------------------------------------------------------------------------

# The chance that the most extreme of the arms' t statistics exceeds each observed one, to an absolute 1e-5.
dunnett_p_values <- function(test) {
  use_seed(1)
  arms <- length(test$t)
  vapply(seq_len(arms), function(j) {
    bounds <- c(test$p[j], min(1, arms * test$p[j]))
    if (diff(bounds) < 1e-7) return(bounds[2])
    limit <- rep(extremity(test$t[j], test$rules), arms)
    inside <- mvtnorm::pmvt(
      lower = if (test$rules$sides == 2) -limit else rep(-Inf, arms), upper = limit, df = test$df,
      corr = stats::cov2cor(test$covariance), algorithm = mvtnorm::GenzBretz(maxpts = 1e8, abseps = 1e-5)
    )
    if (attr(inside, "error") > 1e-5) fail("Dunnett's probability did not converge.")
    min(max(1 - inside[1], bounds[1]), bounds[2])
  }, 0)
}

# `tests` holds each analysis's deciding t test under its id, or NULL when its p-value is random.
decision_rows <- function(tests, families) {
  rows_of <- function(id, values) cbind(id, arm_rows("decision", tests[[id]]$rules$deciding, tests[[id]], values))
  wrong_side <- function(test) test$rules$direction != 0 & test$rules$direction * test$t <= 0
  nominal <- setdiff(names(tests), unlist(lapply(families, `[[`, "analyses")))
  rows <- rows_for(nominal, function(id) {
    test <- tests[[id]]
    rows_of(id, cbind(verdict = test$p <= test$rules$alpha & !wrong_side(test)) + 0)
  })

  earlier <- 0 # The largest adjusted p-value of the earlier families.
  gate_open <- TRUE
  for (family in families) {
    ids <- unlist(family$analyses)
    if (!all(ids %in% names(tests))) break
    rules <- tests[[ids[1]]]$rules
    wrong <- unlist(lapply(tests[ids], wrong_side), use.names = FALSE)
    p <- unlist(lapply(tests[ids], `[[`, "p"), use.names = FALSE)
    if (family$method == "dunnett") p <- dunnett_p_values(tests[[ids]])
    if (rules$sides == 2) p[wrong] <- 1
    adjusted <- pmax(earlier, switch(family$method,
      co_primary = rep(max(p), length(p)),
      fixed_sequence = cummax(p),
      holm = stats::p.adjust(p, "holm"),
      dunnett = p,
      fail("there is no family method ", family$method, ".")
    ))
    met <- adjusted <= rules$alpha & !wrong
    verdict <- if (gate_open) as.double(met) else rep(-1, length(p))
    if (family$method == "fixed_sequence") verdict[cumsum(!met) - (!met) > 0] <- -1
    owner <- rep(ids, each = length(p) / length(ids))
    values <- cbind(verdict, p_adjusted = adjusted)
    rows <- rbind(rows, rows_for(ids, function(id) rows_of(id, values[owner == id, , drop = FALSE])))
    earlier <- max(adjusted)
    gate_open <- gate_open && all(met)
  }
  rows
}

# ---- The package's draws ---------------------------------------------------------------------------------------------

# The names of a statistics file's columns. Here control is arm 1, and there it is arm 0.
statistic_names <- function(part, method, arms, quantity, item = "") {
  paste(part, method, if (length(arms)) arms - 1L else "", item, quantity, sep = ":")
}

# A file that has just the columns `key` and `columns`: the cells of the first as written, and the others as a matrix
# of numbers, with NA for an empty cell and NaN for one that is no number.
read_draws_file <- function(path, key, columns) {
  within_place(basename(path), {
    if (!file.exists(path)) fail("the file is absent.")
    header <- unquote(unlist(strsplit(readLines(path, 1, warn = FALSE), ",", fixed = TRUE, useBytes = TRUE)))
    if (!identical(header[1], key) || length(header) != 1 + length(columns) || !setequal(header[-1], columns)) {
      fail("its columns are not those that the plan and the statistics call for.")
    }
    layout <- list(format = "csv", header_case = "exact")
    chunks <- read_csv(path, layout, c(key, columns), function(cells) {
      numbers <- as_numbers(unlist(cells[-1]), NULL, layout, unquote)
      list(keys = cells[[1]], numbers = matrix(numbers, ncol = length(columns)))
    })
    numbers <- do.call(rbind, c(list(matrix(0, 0, length(columns))), lapply(chunks, `[[`, "numbers")))
    colnames(numbers) <- columns
    list(keys = as.character(unlist(lapply(chunks, `[[`, "keys"))), numbers = numbers)
  })
}

# The `statistics` of a procedure's D draws, a row a draw; the numbers of the draws that are `sampled`; the
# `sample`, with a column for each of those and a row for each of `ids`; and the column of it that is `replayed`.
read_draws <- function(stem, columns, D, sample_size, ids) {
  paths <- paste0(stem, c("-statistics.csv", "-sample.csv"))
  statistics <- read_draws_file(paths[1], "draw", columns)
  if (!identical(text_number(unquote(statistics$keys), list()), as.double(seq_len(D)))) {
    fail(basename(paths[1]), ": its rows are not the plan's ", sprintf("%.0f", D), " draws, in order.")
  }
  if (any(is.nan(statistics$numbers) | is.infinite(statistics$numbers))) {
    fail(basename(paths[1]), ": a statistic is not a number.")
  }
  S <- min(D, sample_size)
  h <- strtoi(substr(tools::md5sum(paths[1]), 1, 7), 16L)
  sampled <- ((seq_len(S) - 1) * D + h %% D) %/% S + 1
  sample <- read_draws_file(paths[2], "id", sprintf("%.0f", sampled))
  # Identifiers are compared as this script would write them, so that no rule of reading changes one a second time.
  rows <- match(text_cell(ids)[seq_along(ids)], swap(sample$keys, r"{(?s)^([^"].*)\z}", r"{"\1"}"))
  if (anyNA(rows) || length(sample$keys) != length(ids)) {
    fail(basename(paths[2]), ": its participants are not those of the analysis.")
  }
  list(
    statistics = statistics$numbers, sampled = sampled, sample = unname(sample$numbers[rows, , drop = FALSE]),
    replayed = h %% S + 1
  )
}

# The random numbers of one imputation, handed out in order by `normal` and `chisq`. Where the file does not have what
# is asked for, they give ones, and `matched` is false from then on. It is also false while any number is left.
read_variates <- function(path) {
  file <- read_draws_file(path, "df", "value")
  values <- file$numbers[, 1]
  keys <- unquote(file$keys)
  is_normal <- keys == ""
  df <- text_number(keys, list())
  if (!all(is.finite(c(values, df[!is_normal])))) fail(basename(path), ": a cell is not a number.")
  used <- 0
  matched <- TRUE
  take <- function(n, fits) {
    at <- used + seq_len(n)
    used <<- used + n
    matched <<- matched && isTRUE(all(fits(at)))
    if (matched) values[at] else rep(1, n)
  }
  list(
    normal = function(n) take(n, function(at) is_normal[at]),
    chisq = function(n, needed) take(n, function(at) df[at] == needed & values[at] > 0),
    normal_is_next = function() matched && used < length(values) && is_normal[used + 1],
    matched = function() matched && used == length(values)
  )
}

is_valid <- function(drawn, procedure) all(is.finite(drawn)) && procedure$valid(drawn)

# Refits the valid draws of the sample. A `procedure` says whether a draw of finite numbers is `valid`, and its `refit`
# gives a draw's statistics, with NA where a fit is refused. `scale_of` gives their scales.
refit_rows <- function(draws, procedure, item, arm = "", scale_of = function(values) pmax(1, abs(values))) {
  differences <- vapply(seq_along(draws$sampled), function(i) {
    drawn <- draws$sample[, i]
    if (!is_valid(drawn, procedure)) return(NA_real_)
    ours <- procedure$refit(drawn)
    theirs <- draws$statistics[draws$sampled[i], ]
    max(is.na(ours) != is.na(theirs), abs(ours - theirs) / scale_of(ours), na.rm = TRUE)
  }, 0)
  values <- c(
    statistics = nrow(draws$statistics), refitted = length(differences), invalid = sum(is.na(differences)),
    largest_difference = max(0, differences, na.rm = TRUE)
  )
  output_rows("draws", values, arm = arm, item = item)
}

# Do the package's statistics of one fit and arm repeat more often than the script's own?
z_repeats <- function(theirs, ours) {
  lists <- list(theirs[!is.na(theirs)], ours[!is.na(ours)])
  kept <- min(lengths(lists))
  repeats <- vapply(lists, function(t) sum(diff(sort(t[sample.int(length(t), kept)])) <= 1e-7), 0)
  (repeats[1] - repeats[2]) / sqrt(max(1, sum(repeats)))
}

# Are the package's permutations or resamples fair and independent? `ours` has the statistics of the script's own. From
# valid draws, a column each, a procedure's `totals` gives each participant's `total`, and its binomial `size` and `prob`.
fairness_rows <- function(draws, procedure, ours, item, arm = "") {
  # The next treatment's own draws go on from this state, so that they are the same with and without the package's.
  state <- get(".Random.seed", globalenv())
  on.exit(assign(".Random.seed", state, globalenv()))
  totals <- procedure$totals(draws$sample[, apply(draws$sample, 2, is_valid, procedure), drop = FALSE])
  at_most <- stats::pbinom(totals$total, totals$size, totals$prob)
  at_least <- stats::pbinom(totals$total - 1, totals$size, totals$prob, lower.tail = FALSE)
  z <- vapply(seq_len(ncol(ours)), function(j) z_repeats(draws$statistics[, j], ours[, j]), 0)
  output_rows("draws", c(uneven = sum(pmin(at_most, at_least) < 1e-12), z_repeats = max(z)), arm = arm, item = item)
}

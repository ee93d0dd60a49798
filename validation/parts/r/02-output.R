# ---- The output ------------------------------------------------------------------------------------------------------

digits <- function(x) replace(sprintf("%.17g", as.double(x)), is.na(x), "")

# A text cell of the output, which no spreadsheet takes for a formula.
text_cell <- function(text) paste0('"', swap(swap(text, "^('*[-=+@\t\r])", "'\\1"), '"', '""'), '"')

# Rows of the output. `values` is a vector named by quantity.
output_rows <- function(part, values, method = "", arm = "", item = "", mc_error = NA, draws = NA) {
  if (!all(is.finite(values))) fail("a number in the part '", part, "' is not finite.")
  unname(cbind(part, method, arm, item, names(values), digits(values), digits(mc_error), digits(draws)))
}

# In the full comparison, the plain name of a part is for the results of the package's draws.
own <- function(part, rules) if (rules$full) paste0("own_", part) else part

# Calls `rows_of` on each item, and stacks the rows that it returns.
rows_for <- function(items, rows_of) do.call(rbind, lapply(unname(items), rows_of))

write_output <- function(header, rows, path) {
  connection <- file(path, "wb")
  on.exit(close(connection))
  writeLines(header, connection)
  if (!length(rows)) return(invisible())
  lines <- do.call(paste, c(lapply(seq_len(ncol(rows)), function(j) rows[, j]), sep = ","))
  writeLines(lines, connection, useBytes = TRUE)
}

# The output for a matrix with a column a quantity, whose rows are the treatments or all arms.
arm_rows <- function(part, method, trial, values, item = "", mc_error = NULL, draws = NA) {
  arms <- utils::tail(trial$arm_names, nrow(values))
  cells <- stats::setNames(as.vector(values), rep(colnames(values), each = nrow(values)))
  output_rows(part, cells, method, rep(arms, ncol(values)), item, as.vector(mc_error %or% NA), draws)
}

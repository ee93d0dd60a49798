# An independent computation of a study's results, with lm and sandwich.
#
#   Rscript crosscheck.R STUDY OUT.csv [HINTS.json [DRAWS]]  (DRAWS is the folder of the package's random draws)
#   Rscript crosscheck.R --read STUDY OUT.csv HINTS.json     (sums up the columns that the hints name; fits nothing)
#
# It starts from the plan and the study's own files, and shares no code with the pipeline. It was written by a
# language model from docs/plan.md, docs/data.md, docs/method.md and docs/contract.md, which lists the rows of
# OUT.csv. The exit code is 0 when OUT.csv is written, 3 when the script cannot run here, and 1 otherwise.
#
# crosscheck.R is joined from its parts, in validation/parts/r, by `twinweight freeze-cross-checks`. Edit the parts.

invisible(compiler::enableJIT(0)) # Compiling these functions takes longer than running them.
options(warn = 2) # A warning is an error.
options(matprod = "blas") # The matrices are finite, so R need not search them for NaN before each product.

if (getRversion() < "4.0.0") {
  message("This script needs R 4.0 or later.")
  quit(save = "no", status = 3)
}

`%or%` <- function(value, default) if (is.null(value)) default else value

# The results of `of` for each name, in a list under those names.
by_name <- function(names, of) stats::setNames(lapply(names, of), names)

fail <- function(..., status = 1L) {
  stop(errorCondition(paste0(...), status = status))
}

cannot_run <- function(...) fail(..., status = 3L)

need <- function(package, purpose) {
  if (!suppressWarnings(requireNamespace(package, quietly = TRUE))) {
    cannot_run("The R package ", package, " is not installed. It is needed ", purpose, ".")
  }
}

# Evaluates `work`, and puts `place` before the message of any error. `status` is for errors of R and its packages.
within_place <- function(place, work, status = 1L) {
  tryCatch(work, error = function(error) {
    fail(place, ": ", conditionMessage(error), status = error[["status"]] %or% status)
  })
}

# All text is held as UTF-8 and marked so, which makes comparisons the same in every locale.
as_utf8 <- function(text) {
  Encoding(text) <- "UTF-8"
  text
}

# Patterns see bytes, so the locale does not matter.
has <- function(text, pattern) grepl(pattern, text, perl = TRUE, useBytes = TRUE)
swap <- function(text, pattern, by = "") as_utf8(gsub(pattern, by, text, perl = TRUE, useBytes = TRUE))
BLANK <- r"{(?:[ \t\r\n]|\xc2\xa0)}"
trim <- function(text) swap(text, paste0("^", BLANK, "+|", BLANK, "+$"))

# tolower follows the locale, and in a Turkish one I is not the capital of i.
lower <- function(text) chartr("A-Z", "a-z", text)
upper <- function(text) chartr("a-z", "A-Z", text)

# A path from the plan or the hints. Outside Windows, a file's name is its bytes, whatever the locale.
path_from <- function(folder, path) {
  if (.Platform$OS.type != "windows") Encoding(path) <- "unknown"
  if (grepl("^(/|\\\\|[A-Za-z]:[/\\\\])", path, useBytes = TRUE)) path else paste0(folder, "/", path)
}

use_seed <- function(seed) {
  set.seed(seed %% .Machine$integer.max, "Mersenne-Twister", "Inversion", "Rejection")
}

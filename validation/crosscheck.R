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


# ---- The plan --------------------------------------------------------------------------------------------------------

# The encoding that a byte-order mark announces, and the mark's length.
byte_order_mark <- function(bytes) {
  marks <- c(
    "UTF-32LE" = "fffe0000", "UTF-32BE" = "0000feff", "UTF-16LE" = "fffe", "UTF-16BE" = "feff", "UTF-8" = "efbbbf"
  )
  found <- marks[startsWith(paste(utils::head(bytes, 4), collapse = ""), marks)]
  if (length(found)) list(encoding = names(found)[1], size = nchar(found[[1]]) / 2) else list(encoding = NULL, size = 0)
}

read_text <- function(path) {
  bytes <- readBin(path, "raw", file.size(path))
  mark <- byte_order_mark(bytes)
  text <- iconv(list(bytes[seq_along(bytes) > mark$size]), mark$encoding %or% "UTF-8", "UTF-8")
  if (is.na(text)) fail("the file is not Unicode text.")
  text
}

# An alias means the latest anchor of its name, but R's yaml takes the first. So each repeat gets a name of its own.
rename_repeated_anchors <- function(text) {
  found <- gregexpr(r"{(?<!\S)#.*(*SKIP)(*FAIL)|(?:[:-]\s|[\[{,])\s*\K[&*][\w-]+}", text, perl = TRUE)
  tokens <- regmatches(text, found)[[1]]
  if (!anyDuplicated(tokens[startsWith(tokens, "&")])) return(text)
  version <- stats::ave(as.integer(startsWith(tokens, "&")), substring(tokens, 2), FUN = cumsum)
  regmatches(text, found) <- list(ifelse(version > 1, paste0(tokens, "-repeat-", version), tokens))
  text
}

# R's yaml follows YAML 1.1, where `n` is false and `010` is eight. The handlers keep every scalar but null as the text
# that was written, and every sequence as a list. What the plan's rules call a number gets the attribute "number".
# A handler cannot see quotes, so a quoted number is first given a private character, which the handler takes off.
parse_yaml <- function(text) {
  decimal <- r"{[-+]?(?!\d{16,}(?![\d.eE]))(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?}"
  text <- gsub(paste0("([\"'])(?=", decimal, "\\1)"), "\\1\ue000", rename_repeated_anchors(text), perl = TRUE)
  scalar <- function(value) {
    if (has(value, paste0("^", decimal, "\\z"))) structure(value, number = TRUE) else swap(value, r"{\xee\x80\x80}")
  }
  kinds <- c(
    "str", "str#na", "bool", "bool#yes", "bool#no", "bool#na", "int", "int#hex", "int#oct", "int#base60", "int#na",
    "float", "float#fix", "float#exp", "float#base60", "float#inf", "float#neginf", "float#nan", "float#na",
    "timestamp#ymd", "timestamp#iso8601", "timestamp#spaced"
  )
  handlers <- c(by_name(kinds, function(kind) scalar), seq = identity)
  tryCatch(
    yaml::yaml.load(text, handlers = handlers, eval.expr = FALSE, merge.precedence = "override"),
    error = function(error) cannot_run("R's yaml cannot parse it. ", conditionMessage(error))
  )
}

number <- function(value, default = NULL) if (is.null(value)) default else as.numeric(unlist(value))

switched_on <- function(value) {
  if (!is.null(value) && !lower(value) %in% c("true", "false")) fail("'", value, "' is neither true nor false.")
  identical(lower(value), "true")
}

# The words that this script knows for each key. Any other stops it, so that no word is taken for another.
CHOICES <- list(
  method = c("unadjusted", "ancova", "procova", "weighted_procova"),
  standard_error = c("model", "HC0", "HC1", "HC2", "HC3"),
  weighting.skedastic_fit = c("log_ols", "gamma_glm"),
  weighting.negative_slope = c("keep", "unweighted"),
  hypothesis.benefit = c("higher", "lower"),
  hypothesis.type = c("superiority", "non_inferiority"),
  hypothesis.decided_by = c("t_test", "randomization_test", "bootstrap"),
  missing.method = c("complete_case", "multiple_imputation")
)

choice <- function(analysis, key, default = "") {
  word <- Reduce(`[[`, strsplit(key, ".", fixed = TRUE)[[1]], analysis) %or% default
  if (!is.character(word) || !word %in% CHOICES[[key]]) {
    fail("`", key, '` is "', toString(word), '", but this script knows only ', toString(CHOICES[[key]]), ".")
  }
  word
}

# What the plan says of an analysis's fits and test, with the defaults filled in. `full` asks for the full comparison.
read_rules <- function(analysis, full = FALSE) {
  weighting <- analysis$weighting
  hypothesis <- analysis$hypothesis
  direction <- if (is.null(hypothesis)) 0 else c(higher = 1, lower = -1)[[choice(analysis, "hypothesis.benefit")]]
  side <- c(superiority = 1, non_inferiority = -1)[[choice(analysis, "hypothesis.type", "superiority")]]
  margin <- side * number(hypothesis$margin, 0)
  sides <- number(hypothesis$sides, 2)
  converge <- identical(weighting$iterations, "converge")
  list(
    methods = c(
      "unadjusted",
      if (length(analysis$covariates)) "ancova",
      if (!is.null(analysis$twin)) c("procova", "weighted_procova")
    ),
    deciding = choice(analysis, "method"),
    standard_error = choice(analysis, "standard_error"),
    interactions = switched_on(analysis$interactions),
    residual_floor = number(weighting$residual_floor, 1e-6),
    gamma_glm = choice(analysis, "weighting.skedastic_fit", "log_ols") == "gamma_glm",
    converge = converge,
    rounds = if (converge) 200 else number(weighting$iterations, 1),
    pretest_alpha = number(weighting$pretest_alpha),
    keep_negative = choice(analysis, "weighting.negative_slope", "keep") == "keep",
    alpha = number(analysis$alpha),
    sides = sides,
    tail = number(analysis$alpha) / sides,
    direction = direction,
    null = direction * margin,
    decided_by = choice(analysis, "hypothesis.decided_by", "t_test"),
    imputed = choice(analysis, "missing.method", "complete_case") == "multiple_imputation",
    full = full
  )
}


# ---- What the readers of files share ---------------------------------------------------------------------------------

# Every reader takes a file, its layout, the names of the wanted columns and a function `pack`. It calls `pack` on the
# wanted columns, a chunk of records at a time, and returns the results. A column is a vector of doubles or of text.

BLOCK_BYTES <- 2^21

as_bytes <- function(text) {
  Encoding(text) <- "bytes"
  text
}

# Pieces of a text that `as_bytes` has marked. R finds them without counting characters.
byte_range <- function(text, first, last = .Machine$integer.max) substr(rep_len(text, length(first)), first, last)

# The first and last bytes of every match.
spans <- function(text, pattern) {
  found <- gregexpr(pattern, text, perl = TRUE, useBytes = TRUE)[[1]]
  list(first = found[found > 0], last = (found + attr(found, "match.length") - 1L)[found > 0])
}

# Which of `names` the plan's `name` finds.
finds <- function(name, names, layout) {
  if (identical(layout$header_case, "exact")) return(which(names == trim(name)))
  fold <- function(text) lower(swap(text, r"{\xc3\x9f|\xe1\xba\x9e}", "ss")) # The capitals of a sharp s are SS.
  literal <- swap(fold(trim(name)), r"{([!-/:-@\[-`{-~])}", r"{\\\1}")
  grep(paste0("^", literal, "$"), fold(names), ignore.case = TRUE, perl = TRUE) # Beyond ASCII, PCRE follows Unicode.
}

column_positions <- function(wanted, header, layout) {
  header <- trim(header)
  header[!validUTF8(header)] <- ""
  vapply(wanted, USE.NAMES = FALSE, FUN.VALUE = 0L, function(name) {
    found <- finds(name, header, layout)
    if (length(found) != 1) fail(length(found), " columns are named ", name, ".")
    found
  })
}

# The shortest text that gives a number back.
number_text <- function(numbers, mark = ".") {
  text <- sprintf("%.0f", numbers + 0)
  text[is.na(numbers)] <- ""
  open <- which(numbers != round(numbers))
  for (digits in 15:17) {
    text[open] <- sprintf("%.*g", digits, numbers[open])
    open <- open[as.numeric(text[open]) != numbers[open]]
  }
  if (mark == ".") text else sub(".", mark, text, fixed = TRUE)
}

time_text <- function(seconds) {
  size <- round(abs(seconds), 6)
  text <- sprintf("%s%02.0f:%02.0f:%09.6f", ifelse(seconds < 0, "-", ""), size %/% 3600, size %/% 60 %% 60, size %% 60)
  ifelse(is.na(seconds), "", sub("[.]?0*$", "", text))
}

# Seconds since 1970 as a date, with the time unless that is midnight.
moment_text <- function(seconds) {
  date <- format(as.Date(seconds %/% 86400, origin = "1970-01-01"), "%Y-%m-%d")
  ifelse(is.na(seconds), "", ifelse(seconds %% 86400 == 0, date, paste0(date, "T", time_text(seconds %% 86400))))
}

# A list of cells of any type as one column. Among text, a number is written with the table's decimal mark.
as_column <- function(cells, mark) {
  cells[lengths(cells) == 0] <- NA
  kind <- vapply(cells, function(cell) if (is.na(cell)) "missing" else class(cell)[1], "")
  numeric <- kind %in% c("numeric", "integer")
  if (all(numeric | kind == "missing")) return(as.double(unlist(cells)))
  text <- character(length(cells))
  text[numeric] <- number_text(as.double(unlist(cells[numeric])), mark)
  text[kind == "character"] <- as.character(unlist(cells[kind == "character"]))
  text[kind == "logical"] <- lower(unlist(cells[kind == "logical"]))
  seconds <- as.double(unlist(cells[kind == "POSIXct"])) # A sheet's bare times lie before 1900.
  text[kind == "POSIXct"] <- ifelse(seconds < -2208988800, time_text(seconds %% 86400), moment_text(seconds))
  text
}

# An encoding's name as iconv spells it.
iconv_name <- function(encoding) {
  name <- gsub("_", "-", upper(encoding %or% "UTF-8"))
  spellings <- c(
    "^UTF-?8.*" = "UTF-8", "^UTF-?(16|32)-?" = "UTF-\\1", "^LATIN-" = "LATIN", "^ISO8859" = "ISO-8859",
    "^MAC-?ROMAN$" = "MACINTOSH", "^SHIFT-JIS$" = "SHIFT_JIS"
  )
  for (pattern in names(spellings)) name <- sub(pattern, spellings[[pattern]], name)
  tryCatch(iconv("", name, "UTF-8"), error = function(error) cannot_run("R does not know the encoding ", encoding, "."))
  name
}

# The noncharacter U+FDD0 stands for a byte that is no character. Unlike U+FFFD, no sound file holds it.
BAD_BYTE <- rawToChar(as.raw(c(0xef, 0xb7, 0x90)))

decode <- function(bytes, encoding) {
  text <- iconv(bytes, encoding, "UTF-8", sub = if (has(encoding, "^UTF-(16|32)")) NA else BAD_BYTE)
  if (anyNA(text)) fail("the file is not ", encoding, " text.")
  if (encoding != "SHIFT_JIS") return(text)
  swap(swap(text, r"{\xc2\xa5}", "\\\\"), r"{\xe2\x80\xbe}", "~") # ASCII stays ASCII.
}

open_unpacked <- function(path, format) {
  start <- as.integer(readBin(path, "raw", 2))
  if (identical(start, c(31L, 139L))) return(gzfile(path, "rb"))
  zlib <- format == "dsjc" && start[1] %% 16 == 8 && (start[1] * 256 + start[2]) %% 31 == 0
  if (zlib) rawConnection(memDecompress(readBin(path, "raw", file.size(path)), "gzip")) else file(path, "rb")
}

# Calls `take(text, at_end)` on a file's text, a block at a time, as UTF-8. `take` returns the part that it cannot use
# yet, which starts the next block, or NULL to stop.
each_block <- function(path, layout, take) {
  connection <- open_unpacked(path, layout$format)
  on.exit(close(connection))
  bytes <- readBin(connection, "raw", 4)
  mark <- byte_order_mark(bytes)
  encoding <- mark$encoding %or% iconv_name(layout$encoding)
  if (encoding %in% c("UTF-16", "UTF-32")) encoding <- paste0(encoding, if (bytes[1] == 0) "BE" else "LE")
  width <- if (startsWith(encoding, "UTF-16")) 2 else if (startsWith(encoding, "UTF-32")) 4 else 1
  endian <- if (endsWith(encoding, "BE")) "big" else "little"
  bytes <- bytes[seq_along(bytes) > mark$size]
  unused <- ""
  repeat {
    more <- list(bytes, readBin(connection, "raw", BLOCK_BYTES))
    # Read on to a character below "0" other than CR, so that the block splits no character and no CR LF.
    repeat {
      unit <- readBin(connection, "raw", width)
      at_end <- length(unit) < width
      more[[length(more) + 1]] <- unit
      code <- readBin(c(unit, raw(4)), "integer", size = width, endian = endian)
      if (at_end || code %in% c(0:12, 14:47)) break
    }
    text <- if (encoding == "UTF-8") rawToChar(unlist(more))
    if (is.null(text) || !validUTF8(text)) text <- decode(list(unlist(more)), encoding)
    unused <- take(paste0(unused, as_bytes(text)), at_end)
    if (at_end || is.null(unused)) return(invisible())
    bytes <- raw()
  }
}

# A block with LF for every line end, except within matches of `kept`.
with_line_feeds <- function(text, kept = "(*FAIL)") {
  if (has(text, "\r")) as_bytes(swap(text, paste0(kept, "(*SKIP)(*FAIL)|\r\n?"), "\n")) else text
}

# haven and readxl cannot open an accented path in every locale, so such a file is copied to R's temporary folder.
plain_path <- function(path) {
  path <- normalizePath(path, mustWork = TRUE)
  if (!has(path, r"{[^ -~]}")) return(path)
  copy <- tempfile()
  if (!file.copy(path, copy, copy.mode = FALSE)) fail("the file cannot be copied to ", tempdir(), ".")
  copy
}


# ---- Delimited text --------------------------------------------------------------------------------------------------

# Where the cells of a block of delimited text lie. Cell i runs from byte first[i] to last[i]. Record j, which ends
# with a line end outside quotes, has count[j] cells from cell start[j] on. Blank records are left out.
find_cells <- function(text, separator) {
  bytes <- charToRaw(text)
  line_ends <- grepRaw("\n", bytes, fixed = TRUE, all = TRUE)
  ends <- grepRaw(separator, replace(bytes, line_ends, charToRaw(separator)), fixed = TRUE, all = TRUE)
  # Quoted cells that hold a separator or a line end, or that the block cuts short. The others are skipped.
  quoted <- spans(text, sprintf(
    r"{(?<![^%1$s\n]) *+"(?:(?:[^"%1$s\n]++|"")*+"(*SKIP)(*FAIL)|(?:[^"]++|"")*+"?)}", separator
  ))
  if (length(quoted$first)) ends <- ends[ends > c(0L, quoted$last)[findInterval(ends, quoted$first) + 1L]]
  first <- c(1L, ends + 1L)
  stops <- which(bytes[ends] == as.raw(10))
  start <- c(1L, stops + 1L)[seq_along(stops)]
  blank <- spans(text, sprintf(r"{(*LF)(?m)^(?:[ \t%s]|\xc2\xa0|"%s*+"(?!"))*+\n}", separator, BLANK))
  filled <- !first[start] %in% blank$first
  list(
    first = first, last = ends - 1L, start = start[filled], count = (stops - start + 1L)[filled],
    used = max(0L, ends[stops])
  )
}

# A cell of delimited text without its quotes, its blanks and the apostrophe that guards a formula.
unquote <- function(cells) {
  quoted <- has(cells, '^ *"')
  cells[quoted] <- swap(swap(cells[quoted], '^ *"|" *\\z'), '""', '"')
  trim(swap(trim(cells), "^'(?='*[-=+@\t\r\n])"))
}

# `shift` is 1 for a file from R's write.table, whose records start with a row name that the header lacks.
read_csv <- function(path, layout, wanted, pack, shift = 0L) {
  to_skip <- number(layout$header_row, 1) - 1
  separator <- layout$separator %or% ","
  positions <- width <- NULL
  overflow <- FALSE
  chunks <- list()
  each_block(path, layout, function(text, at_end) {
    if (at_end) text <- paste0(as_bytes(swap(text, "\\x1a\\z")), "\n")
    if (to_skip > 0) {
      line_ends <- utils::head(spans(text, "\r\n?|\n")$last, to_skip)
      to_skip <<- to_skip - length(line_ends)
      text <- byte_range(text, max(0, line_ends) + 1)
    }
    text <- with_line_feeds(text, sprintf(r"{(?<![^%s\r\n]) *+"(?:[^"]++|"")*+"?}", separator))
    cells <- find_cells(text, separator)
    cells_at <- function(i) byte_range(text, cells$first[i], cells$last[i])
    start <- cells$start
    count <- cells$count
    if (is.null(positions) && length(start)) {
      header <- unquote(cells_at(start[1] + seq_len(count[1]) - 1L))
      positions <<- column_positions(wanted, header, layout) + shift
      width <<- max(which(header != "")) + shift
      start <- start[-1]
      count <- count[-1]
    }
    if (length(start)) {
      if (any(count < width)) fail("a record has too few cells.")
      overflow <<- any(unquote(unique(cells_at(sequence(count - width, start + width)))) != "")
      if (overflow) return(NULL)
      chunks[[length(chunks) + 1]] <<- pack(lapply(positions, function(j) cells_at(start + j - 1L)))
    }
    unused <- byte_range(text, cells$used + 1)
    if (at_end && nzchar(unused)) fail("a quote is not closed.")
    unused
  })
  if (overflow && shift > 0) fail("a record has too many cells.")
  if (overflow) read_csv(path, layout, wanted, pack, shift = 1L) else chunks
}


# ---- Dataset-JSON ----------------------------------------------------------------------------------------------------

JSON_STRING <- r"{"(?:[^"\\]++|\\.)*+"}"

parse_json <- function(text) {
  if (has(text, "NaN")) text <- swap(text, paste0(JSON_STRING, "(*SKIP)(*FAIL)|NaN"), "null")
  jsonlite::parse_json(as_utf8(text), bigint_as_char = TRUE)
}

# Calls `take` on the text of the rows, some at a time, and returns the text of everything else. In `json` the rows
# follow `"rows": [`, and in `ndjson` the first line.
each_json_rows <- function(path, layout, take) {
  opening <- if (layout$format == "json") r"{"rows"\s*:\s*\[}" else r"{\}[ \t]*\n}"
  row <- sprintf(r"{\G[\s,]*+\[(?:[^\]"]++|%s)*+\]}", JSON_STRING)
  before <- after <- NULL
  each_block(path, layout, function(text, at_end) {
    text <- with_line_feeds(text)
    if (is.null(before)) {
      end <- utils::head(spans(text, opening)$last, 1)
      if (!length(end)) return(after <<- text)
      before <<- byte_range(text, 1, end)
      text <- byte_range(text, end + 1)
    }
    end <- max(0, spans(text, row)$last)
    if (end > 0) take(byte_range(text, 1, end))
    after <<- byte_range(text, end + 1)
  })
  paste0(before, after)
}

read_dataset_json <- function(path, layout, wanted, pack) {
  about <- parse_json(each_json_rows(path, layout, function(text) NULL)) # `columns` may come after the rows.
  columns <- about[["columns"]]
  positions <- column_positions(wanted, vapply(columns, `[[`, "", "name"), layout)
  records <- 0
  chunks <- list()
  each_json_rows(path, layout, function(text) {
    if (layout$format != "json") text <- swap(text, r"{\]\s*\n\s*\[}", "],[")
    rows <- parse_json(paste0("[", swap(text, r"{^[\s,]+}"), "]"))
    if (any(lengths(rows) != length(columns))) fail("a row has too few or too many values.")
    records <<- records + length(rows)
    cells <- unlist(rows, recursive = FALSE)
    chunks[[length(chunks) + 1]] <<- pack(lapply(positions, function(j) {
      column <- as_column(cells[seq(j, length(cells), by = length(columns))], ".")
      type <- columns[[j]][["dataType"]]
      if (is.character(column) && isTRUE(type %in% c("float", "double", "decimal"))) {
        numbers <- text_number(trim(column), list(thousands = if (type == "decimal") ","))
        column[!is.na(numbers)] <- number_text(numbers[!is.na(numbers)])
      }
      column
    }))
  })
  if (records != about[["records"]] %or% records) fail("the rows do not number `records`.")
  chunks
}


# ---- SAS files -------------------------------------------------------------------------------------------------------

# haven has its own list of date formats. Its conversion is undone, and the documented list applied.
sas_column <- function(column) {
  format <- swap(upper(attr(column, "format.sas") %or% ""), "[0-9]*[.]?[0-9]*$")
  is_one_of <- function(formats) has(format, paste0("^(", formats, ")$"))
  days_to_1970 <- 3653
  values <- as.double(unclass(column)) + days_to_1970 * (inherits(column, "Date") + 86400 * inherits(column, "POSIXct"))
  if (is_one_of("DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(E|B|IS)8601DA|MONYY|(WEEK|WORD)DAT[EX]")) {
    moment_text((floor(values) - days_to_1970) * 86400)
  } else if (is_one_of("DATETIME|DATEAMPM|(E|B|IS)8601DT|[EB]8601DN")) {
    moment_text(values - days_to_1970 * 86400)
  } else if (is_one_of("TIME|TIMEAMPM|TOD|HHMM|(E|B|IS)8601TM")) {
    structure(values, time = TRUE) # Seconds as numbers, and a time as text.
  } else {
    values
  }
}

# Some versions of haven take rows that SAS marked as deleted for records, or fail on them. So a file that has any is
# copied page by page. In the copy, a compressed row so marked is one to skip, and no uncompressed row is marked.
# Returns the `path` to read and, for a copy, which of its rows are `kept`.
without_deletion_marks <- function(path) {
  source <- file(path, "rb")
  on.exit(close(source))
  header <- readBin(source, "raw", 288)
  word <- if (header[33] == 0x33) 8 else 4
  powers <- function(size) 256^(if (header[38] == 1) seq_len(size) - 1 else size - seq_len(size))
  whole <- function(bytes, offset, size = word) sum(as.integer(bytes[offset + seq_len(size)]) * powers(size))
  padding <- 4 * (header[36] == 0x33)
  header <- c(header, readBin(source, "raw", whole(header, 196 + padding, 4) - 288))
  page_size <- whole(header, 200 + padding, 4)
  next_page <- function() readBin(source, "raw", page_size)

  # The first subheader gives the length of a row, the number of rows, and how many of those are deleted.
  page <- next_page()
  first_pointer <- 4 * word + 8
  sizes <- whole(page, first_pointer)
  if (sum(page[sizes + seq_len(word)] == 0xf7) < 4) cannot_run("R cannot tell whether SAS marked rows as deleted.")
  row_length <- whole(page, sizes + 5 * word)
  rows <- whole(page, sizes + 6 * word)
  deleted <- whole(page, sizes + 7 * word)
  if (deleted == 0) return(list(path = path))

  copy <- tempfile()
  target <- file(copy, "wb")
  on.exit(close(target), add = TRUE)
  writeBin(header, target)
  skipped <- 0
  marks <- list()
  while (length(page) == page_size) {
    type <- whole(page, 4 * word, 2)
    pointers <- whole(page, 4 * word + 4, 2)
    if (type < 0x8000) { # Not an index of pages.
      codes <- first_pointer + 3 * word * seq_len(pointers) - word + 1
      codes <- codes[page[codes] == 5]
      page[codes] <- as.raw(1)
      skipped <- skipped + length(codes)
      page[4 * word + 1:2] <- as.raw(bitwAnd(type, 0xff7f) %/% powers(2) %% 256)
    }
    if (bitwAnd(type, 0x8300) %in% c(0x100, 0x200)) { # Uncompressed rows, then unused bytes, then a bit for each row.
      count <- whole(page, 4 * word + 2, 2) - pointers
      end <- 8 * ceiling((first_pointer + 3 * word * pointers) / 8) + count * row_length + whole(page, 3 * word)
      bits <- if (bitwAnd(type, 0x80)) page[end + seq_len(ceiling(count / 8))] else raw(count)
      marks[[length(marks) + 1]] <- matrix(rawToBits(bits) == 1, 8)[8:1, ][seq_len(count)]
    }
    writeBin(page, target)
    page <- next_page()
  }
  seek(target, length(header) + sizes + 6 * word, rw = "write")
  writeBin(as.raw(c((rows - skipped) %/% powers(word) %% 256, rep(0, word))), target)
  kept <- if (skipped > 0) rep(TRUE, rows - skipped) else !as.logical(unlist(marks))
  if (length(kept) != rows - skipped || sum(kept) != rows - deleted) cannot_run(UNKNOWN_DELETIONS)
  list(path = copy, kept = kept)
}

UNKNOWN_DELETIONS <- "SAS marked rows as deleted, and R cannot tell which."

# The encoding that a sas7bdat file states, or NULL for one that is left to haven.
sas_encoding <- function(path) {
  code <- as.integer(readBin(path, "raw", 71)[71])
  if (code == 20) "UTF-8" else if (code == 0) "CP1252" else if (code %in% 60:68) paste0("CP", 1190 + code)
}

read_sas <- function(path, layout, wanted, pack) {
  path <- plain_path(path)
  transport <- layout$format == "xpt"
  unmarked <- if (!transport) without_deletion_marks(path)
  path <- unmarked$path %or% path
  encoding <- layout$encoding %or% if (transport) "UTF-8" else sas_encoding(path)
  # haven leaves the bytes of a transport file as they are, and those of a sas7bdat file that it is told is UTF-8.
  told <- if (!is.null(encoding)) "UTF-8"
  read <- function(...) suppressWarnings(if (transport) haven::read_xpt(...) else haven::read_sas(..., encoding = told))
  text_of <- function(text) decode(`Encoding<-`(as.vector(text), "unknown"), iconv_name(encoding))
  positions <- column_positions(wanted, text_of(names(read(path, n_max = 0, .name_repair = "minimal"))), layout)
  selected <- sort(unique(positions))
  table <- do.call(read, list(path, col_select = selected, .name_repair = "minimal"))
  if (!is.null(unmarked$kept)) {
    if (nrow(table) != length(unmarked$kept)) cannot_run(UNKNOWN_DELETIONS)
    table <- table[unmarked$kept, ]
  }
  columns <- lapply(table, function(column) if (is.character(column)) text_of(column) else sas_column(column))
  list(pack(columns[match(positions, selected)]))
}


# ---- Workbooks -------------------------------------------------------------------------------------------------------

# readxl reads an error value such as #N/A as blank. This finds them in the sheet's XML.
sheet_errors <- function(path, sheet_number) {
  parts <- utils::unzip(path, list = TRUE)
  elements <- function(part, pattern) {
    i <- grep(paste0("(^|/)\\Q", part, "\\E$"), parts$Name, perl = TRUE)[1]
    connection <- unz(path, parts$Name[i], "rb")
    on.exit(close(connection))
    xml <- as_bytes(rawToChar(readBin(connection, "raw", parts$Length[i])))
    found <- spans(xml, paste0(r"{(?s)<(?:\w+:)?}", pattern))
    byte_range(xml, found$first, found$last)
  }
  attribute <- function(element, name) swap(element, sprintf(r"{(?s)^.*?\s%s=["']([^"']*).*}", name), "\\1")
  id <- attribute(elements("workbook.xml", r"{sheet\s[^>]*}")[sheet_number], r"{\w+:id}")
  links <- elements("workbook.xml.rels", r"{Relationship\s[^>]*}")
  part <- swap(attribute(links[attribute(links, "Id") == id], "Target"), "^/")
  cells <- elements(part, r"{c\s[^>]*\bt=["']e["'][^>]*(?<!/)>.*?</(?:\w+:)?c>}")
  place <- attribute(cells, "r")
  letters_as_number <- function(text) Reduce(function(sum, letter) 26 * sum + letter, utf8ToInt(text) - 64)
  list(
    row = as.numeric(swap(place, "[A-Z]")), column = vapply(swap(place, "[0-9]"), letters_as_number, 0),
    text = swap(cells, r"{(?s)^.*<(?:\w+:)?v>([^<]*).*}", "\\1")
  )
}

read_xlsx <- function(path, layout, wanted, pack) {
  path <- plain_path(path)
  header_row <- number(layout$header_row, 1)
  read <- function(sheet) {
    suppressWarnings(readxl::read_xlsx(path, sheet,
      range = readxl::cell_limits(c(header_row, 1), c(NA, NA)), col_names = FALSE, col_types = "list",
      trim_ws = FALSE, progress = FALSE, .name_repair = "minimal"
    ))
  }
  names <- readxl::excel_sheets(path)
  has_cells <- function(sheet) nrow(read(sheet)) > 0
  sheet <- if (is.null(layout$sheet)) Filter(has_cells, seq_along(names)) else which(names == layout$sheet)
  if (length(sheet) != 1) cannot_run("the plan or the hints must name one of the workbook's sheets.")
  table <- read(sheet)
  errors <- sheet_errors(path, sheet)
  mark <- layout$decimal %or% "."
  header <- as_column(lapply(unname(table), `[[`, 1), mark)
  if (!is.character(header)) header <- number_text(header)
  columns <- lapply(column_positions(wanted, header, layout), function(j) {
    cells <- table[[j]]
    here <- errors$column == j & errors$row > header_row
    cells[errors$row[here] - header_row + 1] <- errors$text[here]
    as_column(cells[-1], mark)
  })
  blank <- setdiff(seq_len(nrow(table))[-1], errors$row - header_row + 1)
  for (cells in table) {
    column <- as_column(cells[blank], mark)
    blank <- blank[if (is.character(column)) trim(column) == "" else is.na(column)]
  }
  filled <- !(seq_along(columns[[1]]) + 1) %in% blank
  list(pack(lapply(columns, `[`, filled)))
}


# ---- Cells as numbers and as text ------------------------------------------------------------------------------------

MARKS <- c("NA", "NaN", "nan", ".", "._", paste0(".", LETTERS))

thousands_mark <- function(layout) {
  if (layout$thousands == " ") r"{(?: |\xc2\xa0|\xe2\x80\xaf)}" else paste0("[", layout$thousands, "]")
}

is_number <- function(text, layout) {
  digits <- r"{\d+}"
  if (!is.null(layout$thousands)) digits <- sprintf(r"{(?:[1-9]\d{0,2}(?:%s\d{3})+|\d+)}", thousands_mark(layout))
  has(text, sprintf(r"{^[+-]?(?:%1$s(?:[%2$s]\d*)?|[%2$s]\d+)(?:[eE][+-]?\d+)?\z}", digits, layout$decimal %or% "."))
}

with_point <- function(text, layout) {
  if (!is.null(layout$thousands)) text <- swap(text, thousands_mark(layout))
  if (identical(layout$decimal, ",")) sub(",", ".", text, fixed = TRUE) else text
}

# NaN where the text is no number.
text_number <- function(text, layout) {
  numeric <- is_number(text, layout)
  replace(rep(NaN, length(text)), numeric, as.numeric(with_point(text[numeric], layout)))
}

# The four rules, for trimmed text.
canonical <- function(text, layout) {
  numeric <- is_number(text, layout)
  text[numeric] <- with_point(text[numeric], layout)
  text <- swap(text, r"{^(-?(?:0|[1-9]\d*))\.0+\z}", "\\1")
  short <- which(has(text, r"{^-?[1-9](\.\d+)?e\+(0\d|1[0-4])\z}"))
  value <- as.numeric(text[short])
  text[short] <- ifelse(value == round(value), sprintf("%.0f", value), text[short])
  text[text %in% c("TRUE", "True")] <- "true"
  text[text %in% c("FALSE", "False")] <- "false"
  text
}

# The canonical texts that the table's key `missing` lists for a column, or NULL when it gives no list.
listed_missing <- function(column, layout) {
  listed <- layout$missing
  if (!is.null(names(listed))) listed <- listed[finds(column, trim(names(listed)), layout)][1][[1]]
  if (!is.null(listed)) canonical(trim(as.character(unlist(listed))), layout)
}

# A column read as numbers: NA for a missing cell, and NaN for one that is no number.
as_numbers <- function(cells, listed, layout, tidy) {
  if (is.character(cells)) {
    numbers <- text_number(cells, layout)
    odd <- which(is.nan(numbers))
    text <- tidy(cells[odd])
    numbers[odd] <- replace(text_number(text, layout), text %in% c("", MARKS), NA)
  } else {
    numbers <- replace(as.vector(cells), is.na(cells), NA)
    if (length(listed) && isTRUE(attr(cells, "time"))) numbers[time_text(numbers) %in% listed] <- NA
  }
  if (length(listed)) {
    suspects <- which(is.nan(numbers) | numbers %in% text_number(listed, list()))
    text <- if (is.character(cells)) canonical(tidy(cells[suspects]), layout) else number_text(cells[suspects])
    numbers[suspects[text %in% listed]] <- NA
  }
  numbers
}

# A column read as text, from its chunks. Each distinct cell has a canonical `text` (NA if missing) and the `number`
# that a `where` may ask for. Each record has the `code` of its cell.
as_labels <- function(chunks, listed, layout, tidy) {
  cells <- as.character(unlist(lapply(chunks, `[[`, "distinct")))
  distinct <- unique(cells)
  codes <- match(cells, distinct)
  offsets <- cumsum(c(0L, vapply(chunks, function(chunk) length(chunk$distinct), 0L)))
  code <- as.integer(unlist(lapply(seq_along(chunks), function(i) codes[offsets[i] + chunks[[i]]$code])))

  written <- tidy(distinct)
  text <- canonical(written, layout)
  number <- replace(text_number(written, layout), has(written, "^[+-]?0[0-9]"), NA)
  missing <- text %in% c("", listed)
  numeric <- any(!is.na(number)) && all(!is.na(number) | text %in% c("", MARKS))
  if (numeric && is.null(listed) && layout$format %in% c("csv", "xlsx")) missing <- missing | text %in% MARKS
  list(text = replace(text, missing, NA), number = replace(number, missing, NA), code = code, layout = layout)
}

# Which of a column's distinct cells the values of a `where` select.
selects <- function(column, values) {
  selected <- logical(length(column$text))
  for (value in if (is.list(values)) values else list(values)) {
    text <- canonical(trim(value %or% ""), column$layout)
    if (text == "") text <- NA
    selected <- selected |
      if (isTRUE(attr(value, "number"))) column$number %in% number(value) else column$text %in% text
  }
  selected
}


# ---- A table in any format -------------------------------------------------------------------------------------------

format_by_name <- function(path) {
  formats <- c(tsv = "csv", tab = "csv", xlsm = "xlsx", xport = "xpt", jsonl = "ndjson", pq = "parquet")
  extension <- swap(swap(lower(path), "[.]gz$"), "^.*[.]")
  if (extension %in% names(formats)) formats[[extension]] else extension
}

# A layout's reader, if R has all that it needs.
reader_of <- function(layout) {
  iconv_name(layout$encoding)
  switch(layout$format,
    xlsx = need("readxl", "to read workbooks"),
    xpt = ,
    sas7bdat = need("haven", "to read SAS files"),
    json = ,
    ndjson = ,
    dsjc = need("jsonlite", "to read Dataset-JSON")
  )
  switch(layout$format,
    csv = read_csv,
    xlsx = read_xlsx,
    xpt = ,
    sas7bdat = read_sas,
    json = ,
    ndjson = ,
    dsjc = read_dataset_json,
    cannot_run("R cannot read the format ", layout$format, ".")
  )
}

# The columns `labels` as text and the columns `numbers` as numbers, and the number of `records`.
read_table <- function(path, layout, labels, numbers) {
  reader <- reader_of(layout)
  if (!file.exists(path)) fail("the file is absent.")
  tidy <- if (layout$format == "csv") unquote else trim
  wanted <- union(labels, numbers)
  listed <- by_name(wanted, function(name) listed_missing(name, layout))
  chunks <- reader(path, layout, wanted, function(columns) {
    names(columns) <- wanted
    for (name in wanted) {
      bad <- is.character(columns[[name]]) && any(has(columns[[name]], r"{\xef\xb7\x90}"))
      if (bad) fail("the column ", name, " holds bytes that are no character in the file's encoding.")
    }
    list(
      records = length(columns[[1]]),
      labels = lapply(columns[labels], function(cells) {
        distinct <- unique(cells)
        code <- match(cells, distinct)
        if (isTRUE(attr(cells, "time"))) distinct <- time_text(distinct)
        if (is.numeric(distinct)) distinct <- number_text(distinct, layout$decimal %or% ".")
        list(distinct = distinct, code = code)
      }),
      numbers = by_name(numbers, function(name) as_numbers(columns[[name]], listed[[name]], layout, tidy))
    )
  })
  pieces <- function(kind, name) lapply(chunks, function(chunk) chunk[[kind]][[name]])
  list(
    records = sum(vapply(chunks, `[[`, 0L, "records")),
    labels = by_name(labels, function(name) as_labels(pieces("labels", name), listed[[name]], layout, tidy)),
    numbers = by_name(numbers, function(name) as.double(unlist(pieces("numbers", name))))
  )
}


# ---- The analysis set ------------------------------------------------------------------------------------------------

# For each table that the plan uses, the columns that it reads as `labels` and as `numbers`.
columns_used <- function(plan) {
  people <- plan$participants
  uses <- list()
  use <- function(variable, labels = NULL, numbers = NULL) {
    table <- variable$table %or% people$table
    uses[[table]] <<- list(
      labels = unique(c(uses[[table]]$labels, people$id, names(variable$where), labels)),
      numbers = unique(c(uses[[table]]$numbers, numbers, character()))
    )
  }
  use_covariate <- function(variable) {
    categorical <- switched_on(variable$categorical)
    if (categorical) use(variable, labels = variable$column) else use(variable, numbers = variable$column)
  }
  use(people$population, labels = c(people$arm, unlist(people$strata)))
  for (variable in plan$baseline) use_covariate(variable)
  for (analysis in plan$analyses) {
    use(analysis$population)
    for (variable in c(list(analysis$outcome), analysis$missing$auxiliary)) use(variable, numbers = variable$column)
    for (variable in analysis$covariates) use_covariate(variable)
    for (variable in analysis$subgroups) {
      if (length(variable$cuts)) use(variable, numbers = variable$column) else use(variable, labels = variable$column)
    }
    twin <- analysis$twin
    if (!is.null(twin) && is.null(twin$model)) use(twin, numbers = c(twin$mean, twin$variance, twin$sd, twin$draws))
  }
  uses
}

# A table's keys, from the plan and the hints.
layout_of <- function(name, plan, hints) {
  entry <- plan$tables[[name]]
  if (!is.list(entry)) entry <- list(path = entry)
  layout <- utils::modifyList(entry, as.list(Filter(Negate(is.null), hints$tables[[name]])))
  layout$format <- layout$format %or% format_by_name(entry$path)
  layout
}

# An error of R or a package says that the file is beyond R, and not that it breaks a rule.
read_file <- function(folder, layout, labels, numbers) {
  within_place(layout$path, read_table(path_from(folder, layout$path), layout, labels, numbers), status = 3L)
}

# Reads each table once, and of it only the columns that the plan names. A model's predictions are one more table.
read_study <- function(folder, plan, hints, hints_folder) {
  people <- plan$participants
  predictions <- list()
  for (analysis in Filter(function(analysis) !is.null(analysis$twin$model), plan$analyses)) {
    file <- hints$predictions[[analysis$id]] %or% cannot_run("The hints give no predictions for ", analysis$id, ".")
    layout <- list(path = file, format = "csv", missing = list())
    predictions[[analysis$id]] <- read_file(hints_folder, layout, c(people$id, "outcome"), c("mean", "variance"))
  }
  uses <- columns_used(plan)
  tables <- by_name(names(uses), function(name) {
    read_file(folder, layout_of(name, plan, hints), uses[[name]]$labels, uses[[name]]$numbers)
  })
  list(people = people, tables = tables, predictions = predictions)
}

# The numbers of the rows that pass every entry of a `where`.
rows_where <- function(table, where) {
  rows <- seq_along(table$labels[[1]]$code)
  for (i in seq_along(where)) {
    column <- table$labels[[names(where)[i]]]
    rows <- rows[selects(column, where[[i]])[column$code[rows]]]
  }
  rows
}

# The rows that pass `where` and belong to one of `ids`, and for each row the position of its owner in `ids`.
rows_of_people <- function(table, id_column, ids, where) {
  rows <- rows_where(table, where)
  id <- table$labels[[id_column]]
  owner <- match(id$text, ids)[id$code[rows]]
  list(rows = rows[!is.na(owner)], owner = owner[!is.na(owner)])
}

# Each participant's one row, or NA.
row_of_each <- function(table, id_column, ids, where) {
  found <- rows_of_people(table, id_column, ids, where)
  repeated <- anyDuplicated(found$owner)
  if (repeated) fail("participant ", ids[found$owner[repeated]], " has more than one row after `where`.")
  replace(rep(NA_integer_, length(ids)), found$owner, found$rows)
}

numbers_at <- function(table, column, rows) {
  numbers <- table$numbers[[column]][rows]
  if (any(is.nan(numbers) | is.infinite(numbers))) fail("the column ", column, " has a cell that is not a number.")
  numbers
}

labels_at <- function(table, column, rows) {
  column <- table$labels[[column]]
  column$text[column$code[rows]]
}

# One value a participant, by `numbers_at` or `labels_at`.
variable_values <- function(study, ids, variable, values_at = numbers_at) {
  table <- study$tables[[variable$table %or% study$people$table]]
  values_at(table, variable$column, row_of_each(table, study$people$id, ids, variable$where))
}

covariate_values <- function(variable, study, ids) {
  variable_values(study, ids, variable, if (switched_on(variable$categorical)) labels_at else numbers_at)
}

# The twin's mean m, its SD s, and the logarithm of its variance.
twin_values <- function(study, ids, analysis) {
  twin <- analysis$twin
  table <- study$tables[[twin$table %or% study$people$table]]
  if (!is.null(twin$model)) {
    table <- study$predictions[[analysis$id]]
    twin <- list(mean = "mean", variance = "variance", where = list(outcome = twin$outcome))
  }
  if (is.null(twin$draws)) {
    rows <- row_of_each(table, study$people$id, ids, twin$where)
    m <- numbers_at(table, twin$mean, rows)
    spread <- numbers_at(table, twin$variance %or% twin$sd, rows)
  } else {
    found <- rows_of_people(table, study$people$id, ids, twin$where)
    draws <- numbers_at(table, twin$draws, found$rows)
    count <- tabulate(found$owner, length(ids))
    total <- function(values) replace(rep(NA_real_, length(ids)), count > 0, rowsum(values, found$owner))
    m <- total(draws) / count
    m <- m + total(draws - m[found$owner]) / count # A second pass takes out the rounding of the first.
    spread <- total((draws - m[found$owner])^2) / (count - 1)
  }
  spread[which(spread < 0)] <- NA
  if (is.null(twin$sd)) return(list(m = m, s = sqrt(spread), log_s2 = log(spread)))
  list(m = m, s = spread, log_s2 = 2 * log(spread))
}

# The population in the order of its identifiers, with arm 1 for control and 2, 3, ... for the treatments.
read_population <- function(study, population) {
  people <- study$people
  table <- study$tables[[people$table]]
  ids <- unique(labels_at(table, people$id, rows_where(table, population$where)))
  if (anyNA(ids)) fail("a participant has no identifier.")
  ids <- sort(ids, method = "radix")
  found <- rows_of_people(table, people$id, ids, population$where)
  agreed <- function(values, column) {
    first <- values[match(seq_along(ids), found$owner)]
    if (!identical(first[found$owner], values)) fail("a participant's rows disagree on ", column, ".")
    first
  }

  arm_names <- c(people$control, unlist(people$treatments))
  arm_column <- table$labels[[people$arm]]
  arm_of_label <- match(arm_column$text, canonical(trim(arm_names), arm_column$layout))
  arm <- agreed(arm_of_label[arm_column$code[found$rows]], people$arm)
  if (anyNA(arm)) fail("participant ", ids[is.na(arm)][1], " is in an arm that the plan does not name.")

  stratum <- rep(1L, length(ids))
  for (column in people$strata) {
    level <- agreed(labels_at(table, column, found$rows), column)
    combination <- stratum + as.double(length(ids)) * match(level, level)
    stratum <- match(combination, combination)
  }
  list(ids = ids, arm_names = arm_names, arm = arm, stratum = stratum)
}

# The population with its outcomes, earlier visits, covariates and twins. Missing values are NA.
read_analysis_set <- function(study, analysis) {
  set <- read_population(study, analysis$population %or% study$people$population)
  set$y <- variable_values(study, set$ids, analysis$outcome)
  set$auxiliary <- lapply(analysis$missing$auxiliary, function(variable) variable_values(study, set$ids, variable))
  set$covariates <- lapply(analysis$covariates, covariate_values, study, set$ids)
  if (!is.null(analysis$twin)) set$twin <- twin_values(study, set$ids, analysis)
  set
}


# ---- The design ------------------------------------------------------------------------------------------------------

centre <- function(columns) {
  size <- dim(columns)
  columns - rep.int(.colMeans(columns, size[1], size[2]), rep.int(size[1], size[2]))
}

# A power of two near the spread of the values. Dividing by it rounds nothing.
unit_of <- function(values) {
  spread <- diff(range(values, na.rm = TRUE))
  if (spread > 0) 2^round(log2(spread)) else 1
}

standardize <- function(values) (values - mean(values, na.rm = TRUE)) / unit_of(values)

# Centred, uncorrelated columns that span the same space as the given ones, in the same order, without those that
# the earlier ones make redundant. No effect, error or adjusted mean depends on this choice of basis. Each keeps the
# direction of the column that it comes from, so a replayed imputation does not depend on it either.
orthogonal_basis <- function(columns) {
  columns <- centre(columns)
  decomposition <- qr(columns, tol = 1e-7)
  rank <- seq_len(decomposition$rank)
  kept <- decomposition$pivot[rank]
  columns <- columns[, kept, drop = FALSE]
  if (length(kept)) {
    R <- qr.R(decomposition)[rank, rank, drop = FALSE]
    columns <- columns %*% backsolve(R, diag(sqrt(nrow(columns)) * sign(diag(R)), length(kept)))
  }
  list(columns = columns, kept = kept)
}

# The participants `rows` of an analysis set, ready to fit. The outcome is (y - origin) / unit. `baseline` spans x
# and m, and its first `covariate_count` columns span x. `x_and_m` has the columns themselves, in the contract's order.
make_trial <- function(set, rows, drop_redundant = FALSE) {
  x <- matrix(0, length(rows), 0)
  for (covariate in set$covariates) {
    values <- covariate[rows]
    if (anyNA(values)) fail("participant ", set$ids[rows][is.na(values)][1], " lacks a covariate.")
    levels <- if (is.character(values)) sort(unique(values), method = "radix")
    x <- cbind(x, if (length(levels)) outer(values, levels[-1], "==") else standardize(values))
  }
  m <- set$twin$m[rows]
  log_s2 <- set$twin$log_s2[rows]
  usable <- is.finite(m + log_s2)
  if (!all(usable)) fail("participant ", set$ids[rows][!usable][1], " lacks a twin with a positive variance.")
  columns <- cbind(x, if (length(m)) standardize(m))
  basis <- orthogonal_basis(columns)
  if (!drop_redundant && length(basis$kept) < ncol(columns)) fail("a covariate or the twin's mean is redundant.")
  y <- set$y[rows]
  list(
    y = standardize(y), origin = mean(y, na.rm = TRUE), unit = unit_of(y),
    ids = set$ids[rows], arm = set$arm[rows], arm_names = set$arm_names, stratum = set$stratum[rows],
    baseline = basis$columns, covariate_count = sum(basis$kept <= ncol(x)), log_s2 = log_s2,
    covariates = lapply(set$covariates, `[`, rows), x_and_m = columns
  )
}

# V is 1, w, the centred columns of x and m, and with interactions their products with each treatment in turn.
make_design <- function(trial, method, rules) {
  arms <- length(trial$arm_names)
  width <- switch(method, unadjusted = 0, ancova = trial$covariate_count, ncol(trial$baseline))
  x <- centre(trial$baseline[, seq_len(width), drop = FALSE])
  w <- diag(arms)[trial$arm, -1, drop = FALSE]
  design <- list(V = cbind(1, w, x), arms = arms)
  if (rules$interactions && width > 0) {
    design$products <- ncol(design$V) + seq_len(width * (arms - 1))
    design$V <- cbind(design$V, w[, rep(seq_len(arms - 1), each = width), drop = FALSE] * as.vector(x))
    design$S <- crossprod(x) / (nrow(x) - 1)
  }
  design
}


# ---- The four fits, by lm and sandwich -------------------------------------------------------------------------------

fits_exactly <- function(residuals, y) sum(residuals^2) <= 1e-20 * sum((y - sum(y) / length(y))^2)

# Weighted least squares by QR, or NULL when the fit is refused. y is nearly centred and scaled.
least_squares <- function(V, y, root_q = 1) {
  if (nrow(V) <= ncol(V) || !all(is.finite(root_q))) return(NULL)
  fit <- .lm.fit(V * root_q, y * root_q, tol = 1e-7)
  if (fit$rank < ncol(V) || fits_exactly(fit$residuals / root_q, y)) return(NULL)
  fit
}

# The slope of E[d] = exp(gamma0 + gamma1 x) by gamma maximum likelihood, for centred x. With gamma0 profiled out, the
# score is the mean of x weighted by d exp(-gamma1 x). It falls as gamma1 grows, and its root is found to rounding.
gamma_slope <- function(log_d, x, start) {
  score <- function(slope) {
    exponent <- log_d - slope * x
    ratio <- exp(exponent - max(exponent))
    sum(x * ratio) / sum(ratio)
  }
  step <- 1 / max(abs(x))
  stats::uniroot(score, start + c(-step, step), extendInt = "downX", tol = 1e-15 * step)$root
}

# The unweighted fit from the factors that a fixed design keeps, and otherwise as above.
plain_fit <- function(design, y) {
  fit <- design$factors
  if (is.null(fit)) return(with_factors(least_squares(design$V, y), design$V, 1))
  along <- crossprod(fit$Q, y)
  fit$coefficients <- c(fit$R_inverse %*% along)
  fit$residuals <- y - c(fit$Q %*% along)
  if (!fits_exactly(fit$residuals, y)) fit
}

# What the variance model needs of log s2. Its predictor x is centred over the `rows` of those who are not `lone`.
twin_spread <- function(log_s2, lone) {
  rows <- which(!lone)
  mean <- sum(log_s2[rows]) / length(rows)
  centred <- log_s2 - mean
  centred <- centred - sum(centred[rows]) / length(rows)
  x <- centred[rows]
  list(rows = rows, mean = mean, centred = centred, x = x, squares = sum(x^2), constant = max(x) - min(x) <= 1e-10)
}

# Steps 1 to 3 with the plan's weighting options: the variance model and the square roots of the weights. The model
# leaves out the `lone` participants, whose leverage is 1 without weights.
fit_weights <- function(design, y, log_s2, rules) {
  root_q <- 1
  previous <- Inf
  for (round in seq_len(rules$rounds)) {
    fit <- if (round == 1) plain_fit(design, y) else least_squares(design$V, y, root_q)
    if (is.null(fit)) return(NULL)
    if (round == 1) {
      lone <- fit$full
      spread <- design$spread %or% twin_spread(log_s2, lone)
      x <- spread$x
      n <- length(x)
      constant <- spread$constant
    }
    d <- (fit$residuals / root_q)[spread$rows]^2
    floor <- rules$residual_floor^2 * sum(d) / n
    floored <- d < floor
    d[floored] <- floor
    log_d <- log(d)
    z <- log_d - sum(log_d) / n
    log_slope <- if (constant) 0 else sum(x * z) / spread$squares
    slope <- if (rules$gamma_glm && !constant) gamma_slope(z, x, log_slope) else log_slope
    set_aside <- constant || (slope < 0 && !rules$keep_negative)
    if (round == 1) {
      r_squared <- if (log_slope == 0) 0 else log_slope^2 * spread$squares / sum(z^2)
      first <- c(first_gamma1 = slope, r_squared = r_squared, floored = sum(floored))
      if (!is.null(rules$pretest_alpha)) {
        set_aside <- set_aside || stats::pchisq(n * r_squared, 1, lower.tail = FALSE) > rules$pretest_alpha
      }
    }
    gamma1 <- if (set_aside) 0 else slope
    root_q <- exp(-gamma1 / 2 * spread$centred)
    settled <- set_aside || (rules$converge && abs(gamma1 - previous) < 1e-11)
    if (settled) break
    previous <- gamma1
  }
  if (rules$converge && !settled) return(NULL)
  level <- if (rules$gamma_glm) log(sum(d * root_q[!lone]^2) / n) else sum(log_d) / n
  list(root_q = root_q, gamma0 = level - gamma1 * spread$mean, gamma1 = gamma1, first = first, lone = lone)
}

# The c of step 4, which is 0 at a leverage of 1.
hc_factor <- function(type, fit) {
  n <- length(fit$h)
  factor <- switch(type, HC0 = 1, HC1 = n / (n - ncol(fit$Q)), HC2 = 1 / (1 - fit$h), HC3 = 1 / (1 - fit$h)^2)
  if (any(fit$full)) replace(rep_len(factor, n), fit$full, 0) else factor
}

# Step 4 by lm and sandwich, for every result that is not random. sandwich multiplies cross-products, which squares
# the condition number, so lm gets the design in a basis that the weights make orthogonal.
by_sandwich <- function(V, y, root_q, type, fit) {
  basis <- fit$R_inverse * sqrt(length(y))
  q <- rep_len(root_q^2, length(y))
  model <- stats::lm(y ~ 0 + I(V %*% basis), weights = q, x = TRUE, model = FALSE)
  # Row names would cost more time and memory than the fit.
  rownames(model$x) <- names(model$residuals) <- names(model$fitted.values) <- NULL
  covariance <- if (type == "model") {
    stats::vcov(model)
  } else if (length(y) <= 50000 && !any(fit$full)) {
    suppressWarnings(sandwich::vcovHC(model, type = type)) # It warns of leverages near 1, which have their own rule.
  } else { # vcovHC holds many copies of the design, and divides 0 by 0 at a leverage of 1. Its parts do neither.
    meat <- crossprod(sandwich::estfun(model) * sqrt(hc_factor(type, fit))) / length(y)
    sandwich::bread(model) %*% meat %*% sandwich::bread(model) / length(y)
  }
  list(coefficients = drop(basis %*% stats::coef(model)), covariance = basis %*% covariance %*% t(basis))
}

# Step 4 straight from its formula, for the thousands of refits in resampling and imputation.
by_formula <- function(V, y, root_q, type, fit) {
  n <- nrow(V)
  k <- ncol(V)
  r <- fit$residuals
  if (type == "model") {
    return(list(coefficients = fit$coefficients, covariance = tcrossprod(fit$R_inverse) * sum(r^2) / (n - k)))
  }
  meat <- crossprod(fit$Q * (r * sqrt(hc_factor(type, fit))))
  list(coefficients = fit$coefficients, covariance = fit$R_inverse %*% tcrossprod(meat, fit$R_inverse))
}

# Adds the factors of the scaled design, Q R, to a least-squares fit, the leverages h, and which of them are 1.
with_factors <- function(fit, V, root_q, lone = FALSE) {
  if (is.null(fit)) return(NULL)
  k <- ncol(V)
  fit$R_inverse <- backsolve(fit$qr, diag(k), k = k)
  fit$qr <- NULL
  fit$Q <- V %*% fit$R_inverse * root_q
  fit$h <- drop(fit$Q^2 %*% rep(1, k))
  fit$full <- lone | fit$h >= 1 - 1e-8
  fit
}

# The designs of all fits, for many outcomes in turn. They keep what does not depend on the outcome.
fixed_designs <- function(trial, rules) {
  by_name(rules$methods, function(method) {
    design <- make_design(trial, method, rules)
    fit <- .lm.fit(design$V, design$V[, 1], tol = 1e-7)
    if (fit$rank < ncol(design$V) || fit$rank == nrow(design$V)) return(design)
    design$factors <- with_factors(fit, design$V, 1)[c("Q", "R_inverse", "h", "full")]
    if (method == "weighted_procova") design$spread <- twin_spread(trial$log_s2, design$factors$full)
    design
  })
}

# Each participant's entries of B v for the treatments.
pull <- function(fit, design) tcrossprod(fit$Q, fit$R_inverse[2:design$arms, , drop = FALSE])

# Does an effect rest on someone with a leverage of 1, or does someone have it only under the weights?
any_unmeasured <- function(fit, design, lone) {
  if (!any(fit$full)) return(FALSE)
  squares <- pull(fit, design)^2
  any(fit$full & !lone) || any(t(squares[fit$full, , drop = FALSE]) > 1e-12 * colSums(squares))
}

# One of the four fits, in the trial's standardized units, or NULL when it is refused.
fit_method <- function(trial, method, rules, engine, design = make_design(trial, method, rules)) {
  V <- design$V
  if (method == "weighted_procova") {
    weights <- fit_weights(design, trial$y, trial$log_s2, rules)
    if (is.null(weights)) return(NULL)
    fit <- with_factors(least_squares(V, trial$y, weights$root_q), V, weights$root_q, weights$lone)
  } else {
    weights <- list(root_q = 1)
    fit <- plain_fit(design, trial$y)
  }
  if (is.null(fit)) return(NULL)
  unmeasured <- any_unmeasured(fit, design, weights$lone %or% fit$full)
  if (unmeasured && rules$standard_error %in% c("HC2", "HC3")) return(NULL)
  solved <- engine(V, trial$y, weights$root_q, rules$standard_error, fit)

  treatments <- 2:design$arms
  covariance <- solved$covariance[treatments, treatments, drop = FALSE]
  if (!is.null(design$products)) {
    b <- matrix(solved$coefficients[design$products], ncol = length(treatments))
    covariance <- covariance + crossprod(b, design$S %*% b) / nrow(V)
  }
  variance <- covariance[seq.int(1, length(covariance), design$arms)] # Its diagonal.
  if (!all(variance > 1e-28)) return(NULL) # Zero but for rounding.
  list(
    effect = solved$coefficients[treatments], error = sqrt(variance), covariance = covariance,
    df = nrow(V) - ncol(V), weights = weights, solved = solved, unmeasured = unmeasured,
    scaled = fit[c("residuals", "h", "full")]
  )
}

must_fit <- function(trial, method, ...) fit_method(trial, method, ...) %or% fail("the ", method, " fit is refused.")

# x and m are centred, so an arm's adjusted mean is the intercept plus the arm's coefficient.
adjusted_means <- function(fit) {
  arms <- seq_len(length(fit$effect) + 1)
  contrast <- diag(length(arms))
  contrast[, 1] <- 1
  variance <- rowSums(contrast %*% fit$solved$covariance[arms, arms] * contrast)
  list(estimate = drop(contrast %*% fit$solved$coefficients[arms]), variance = pmax(variance, 0))
}

critical_value <- function(df, rules) stats::qt(rules$tail, df, lower.tail = FALSE)

# Step 5. The interval, in the outcome's own units.
interval <- function(estimate, error, df, rules, unit, origin = 0) {
  reach <- critical_value(df, rules) * error
  estimate <- origin + unit * estimate
  cbind(estimate, std_error = unit * error, conf_low = estimate - unit * reach, conf_high = estimate + unit * reach)
}

t_statistic <- function(fit, trial, rules) (fit$effect - rules$null / trial$unit) / fit$error

# How far a statistic speaks against the hypothesis.
extremity <- function(t, rules) if (rules$sides == 2) abs(t) else rules$direction * t

t_p_value <- function(t, df, rules) rules$sides * stats::pt(extremity(t, rules), df, lower.tail = FALSE)

test_values <- function(fit, trial, rules) {
  t <- t_statistic(fit, trial, rules)
  cbind(
    interval(fit$effect, fit$error, fit$df, rules, trial$unit), df = fit$df, statistic = t,
    p_value = t_p_value(t, fit$df, rules), critical_value = if (rules$full) critical_value(fit$df, rules)
  )
}

# What a fit gains over the simpler ones.
gains <- function(fits, method) {
  if (method == "unadjusted") return(NULL)
  ratio <- function(other) fits[[method]]$error / fits[[other]]$error
  z <- stats::qnorm(c(0.975, 0.8))
  cbind(
    variance_reduction = 1 - ratio("unadjusted")^2,
    power_boost = stats::pnorm(sum(z) / ratio("unadjusted") - z[1]) - 0.8,
    variance_reduction_vs_procova = if (method == "weighted_procova") 1 - ratio("procova")^2
  )
}

fit_rows <- function(trial, method, fits, rules) {
  fit <- fits[[method]]
  effects <- cbind(n = length(trial$y), test_values(fit, trial, rules), if (rules$full) gains(fits, method))
  if (method == "weighted_procova") {
    effects <- cbind(effects, gamma0 = fit$weights$gamma0 + 2 * log(trial$unit), gamma1 = fit$weights$gamma1)
  }
  means <- adjusted_means(fit)
  means <- interval(means$estimate, sqrt(means$variance), fit$df, rules, trial$unit, trial$origin)
  rbind(
    arm_rows("effect", method, trial, effects),
    arm_rows("mean", method, trial, cbind(means, df = if (rules$full) fit$df))
  )
}

weights_rows <- function(weights) output_rows("weights", c(gamma1 = weights$gamma1, weights$first), "weighted_procova")

# The weighted minus the PROCOVA estimate. Each participant's influence is the arm's entry of B v r.
estimand_gap <- function(trial, fits, design) {
  weighted <- fits$weighted_procova
  if (weighted$weights$gamma1 == 0) return(list(effect = 0 * weighted$effect, error = 0 * weighted$error))
  influence <- function(root_q) {
    fit <- with_factors(least_squares(design$V, trial$y, root_q), design$V, root_q, weighted$weights$lone)
    pull(fit, design) * fit$residuals * !fit$full
  }
  error <- sqrt(colSums((influence(weighted$weights$root_q) - influence(1))^2))
  list(effect = weighted$effect - fits$procova$effect, error = error, df = weighted$df)
}

estimand_rows <- function(trial, gap) {
  if (any(gap$error == 0)) return(NULL)
  p_value <- 2 * stats::pt(-abs(gap$effect / gap$error), gap$df)
  values <- cbind(estimate = trial$unit * gap$effect, std_error = trial$unit * gap$error, p_value)
  arm_rows("estimand", "weighted_procova", trial, values)
}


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


# ---- Resampling ------------------------------------------------------------------------------------------------------

draw_count <- function(rules) max(1999, ceiling(20 / rules$tail - 1e-9))

# Randomization of one treatment and control. Like the two bootstraps below, it can `draw` a number for each
# participant, tell whether such numbers are `valid`, sum them to `totals`, and `refit` them, which gives each fit's t
# (NA if refused).
permutations <- function(trial, arm, rules) {
  trial$y <- trial$y - (trial$arm == arm) * rules$null / trial$unit
  pair <- which(trial$arm %in% c(1, arm))
  pair <- pair[order(trial$stratum[pair])]
  labels <- trial$arm - 1
  within_strata <- function(labels) labels[order(trial$stratum, labels)]
  list(
    draw = function() {
      shuffled <- pair[order(trial$stratum[pair], stats::runif(length(pair)), method = "radix")]
      replace(labels, pair, labels[shuffled])
    },
    valid = function(drawn) all(drawn[-pair] == labels[-pair], within_strata(drawn) == within_strata(labels)),
    totals = function(drawn) {
      share <- stats::ave(as.double(trial$arm[pair] == arm), trial$stratum[pair])
      list(total = rowSums(drawn == arm - 1)[pair], size = ncol(drawn), prob = share)
    },
    refit = function(drawn) {
      trial$arm <- drawn + 1
      vapply(rules$methods, function(method) {
        fit <- fit_method(trial, method, rules, by_formula)
        if (is.null(fit)) NA else fit$effect[arm - 1] / fit$error[arm - 1]
      }, 0)
    }
  )
}

own_statistics <- function(procedure, rules) {
  rows_for(seq_len(draw_count(rules)), function(draw) procedure$refit(procedure$draw()))
}

# The rows of a randomization test, and the deciding fit's p-values from the package's draws.
randomization_test <- function(trial, fits, rules, keys, stem) {
  use_seed(number(keys$seed))
  rows <- deciding <- NULL
  for (arm in seq_along(trial$arm_names)[-1]) {
    name <- trial$arm_names[arm]
    observed <- vapply(fits, function(fit) extremity(t_statistic(fit, trial, rules)[arm - 1], rules), 0)
    test <- function(t) {
      extreme <- is.na(t) | extremity(t, rules) >= rep(observed - 1e-9, each = nrow(t))
      p <- (1 + colSums(extreme)) / (1 + nrow(t))
      cbind(p_value = p, p_mc_error = sqrt(p * (1 - p) / nrow(t)), refused = colSums(is.na(t)))
    }
    procedure <- permutations(trial, arm, rules)
    ours <- own_statistics(procedure, rules)
    values <- test(ours)
    p <- stats::setNames(values[, "p_value"], rep("p_value", length(fits)))
    part <- own("randomization", rules)
    rows <- rbind(rows, output_rows(part, p, rules$methods, name, "", values[, "p_mc_error"], draw_count(rules)))
    if (!rules$full) next

    columns <- statistic_names("randomization", rules$methods, arm, "statistic")
    draws <- read_draws(paste0(stem, "-randomization-", arm - 1), columns, number(keys$draws), 100, trial$ids)
    values <- test(draws$statistics)
    rows <- rbind(
      rows, refit_rows(draws, procedure, "randomization", name),
      fairness_rows(draws, procedure, ours, "randomization", name),
      rows_for(seq_along(fits), function(i) output_rows("randomization", values[i, ], rules$methods[i], name))
    )
    deciding <- c(deciding, values[[match(rules$deciding, rules$methods), "p_value"]])
  }
  list(rows = rows, p = deciding)
}

# The bound L.
chance_of_losing_a_level <- function(trial, rules) {
  groups <- if (rules$interactions) trial$arm else 1L
  sum(vapply(unlist(lapply(trial$covariates, split, groups), recursive = FALSE), function(values) {
    counts <- tabulate(match(values, unique(values)))
    sum(exp(if (is.character(values)) -counts else max(counts) - length(values)))
  }, 0))
}

# A draw of participants is how often each is drawn. A refit gives every treatment's t* for each fit in turn.
participant_draws <- function(trial, fits, rules, cell) {
  # In the order `sorted`, a participant's cell starts at `start` and has `size` members.
  sorted <- order(cell)
  start <- match(cell, cell[sorted])
  size <- tabulate(start, length(cell))[start]
  # Resampling within G cells keeps only the share 1 - G/n of the variance.
  kept_share <- 1 - length(unique(cell)) / length(cell)
  list(
    draw = function() tabulate(sorted[start + floor(size * stats::runif(length(cell)))], length(cell)),
    valid = function(counts) all(counts >= 0, counts == round(counts), rowsum(counts - 1, cell) == 0),
    totals = function(counts) list(total = rowSums(counts), size = ncol(counts) * size, prob = 1 / size),
    refit = function(counts) {
      rows <- rep.int(seq_along(cell), counts)
      trial$y <- trial$y[rows]
      trial$arm <- trial$arm[rows]
      trial$baseline <- trial$baseline[rows, , drop = FALSE]
      trial$log_s2 <- trial$log_s2[rows]
      unlist(lapply(rules$methods, function(method) {
        fit <- fit_method(trial, method, rules, by_formula)
        observed <- fits[[method]]$effect
        if (is.null(fit)) NA * observed else (fit$effect - observed) / fit$error / sqrt(kept_share)
      }))
    }
  )
}

sign_draws <- function(trial, fits, rules) {
  # No draw moves the centre, so the designs lack what its term is computed from.
  designs <- lapply(fixed_designs(trial, rules), function(design) design[setdiff(names(design), c("products", "S"))])
  wild <- lapply(fits, function(fit) fit$scaled$residuals / fit$weights$root_q * hc_factor("HC2", fit$scaled))
  list(
    draw = function() sample(c(-1, 1), length(trial$y), replace = TRUE),
    valid = function(signs) all(abs(signs) == 1),
    totals = function(signs) list(total = rowSums(signs == 1), size = ncol(signs), prob = 0.5),
    refit = function(signs) {
      unlist(lapply(rules$methods, function(method) {
        trial$y <- signs * wild[[method]] # v e / (1 - h)
        fit <- fit_method(trial, method, rules, by_formula, designs[[method]])
        if (is.null(fit)) NA * fits[[method]]$effect else fit$effect / fit$error
      }))
    }
  )
}

# What the t* of treatment j say. `whole` rounds the reach of the limits' Monte Carlo errors. With too few draws for the
# interval's tail, the limits are NA.
bootstrap_values <- function(t_star, fit, j, trial, rules, whole) {
  t <- sort(unname(t_star)) # This drops the refused draws.
  B <- length(t)
  if (B < length(t_star) / 2) fail("most bootstrap draws of a fit are refused.")
  observed <- t_statistic(fit, trial, rules)[j]
  one_sided <- (1 + c(sum(t <= observed + 1e-9), sum(t >= observed - 1e-9))) / (1 + B)
  one_sided <- if (rules$sides == 2) min(one_sided) else one_sided[1 + (rules$direction > 0)]
  r <- floor((B + 1) * rules$tail + 1e-9)
  ranks <- if (r >= 1) c(B + 1 - r, r) else rep(NA_real_, 2)
  reach <- whole(2 * sqrt(B * rules$tail * (1 - rules$tail)))
  error <- trial$unit * fit$error[j]
  values <- c(
    min(1, rules$sides * one_sided), trial$unit * fit$effect[j] - error * t[ranks],
    rules$sides * sqrt(one_sided * (1 - one_sided) / B),
    error * (t[pmin(ranks + reach, B)] - t[pmax(ranks - reach, 1)]) / 4, length(t_star) - B
  )
  results <- c("p_value", "conf_low", "conf_high")
  stats::setNames(values, c(results, paste0(c("p", results[-1]), "_mc_error"), "refused"))
}

# The rows of a bootstrap, and the deciding fit's p-values from the package's draws.
bootstrap <- function(trial, fits, rules, keys, stem) {
  if (min(tabulate(trial$arm)) < 10) fail("the bootstrap needs 10 analysed participants in each arm.")
  unmeasured <- any(vapply(fits, `[[`, TRUE, "unmeasured"))
  if (unmeasured) fail("an effect rests on someone with a leverage of 1, so the bootstrap is undefined.")
  use_seed(number(keys$seed))
  cell <- trial$arm + length(trial$arm_names) * as.double(trial$stratum)
  wild <- min(tabulate(match(cell, unique(cell)))) < 10 || chance_of_losing_a_level(trial, rules) > 0.01
  procedure <- if (wild) sign_draws(trial, fits, rules) else participant_draws(trial, fits, rules, cell)

  # Each column of t* is one fit's and one treatment's.
  methods <- rep(rules$methods, each = length(trial$arm_names) - 1)
  arms <- rep(seq_along(trial$arm_names)[-1], length(fits))
  values_of <- function(t_star, whole) {
    rows_for(seq_along(arms), function(i) {
      bootstrap_values(t_star[, i], fits[[methods[i]]], arms[i] - 1, trial, rules, whole)
    })
  }
  ours <- own_statistics(procedure, rules)
  values <- values_of(ours, ceiling)
  rows <- rows_for(seq_along(arms), function(i) {
    kept <- draw_count(rules) - values[[i, "refused"]]
    output_rows(own("bootstrap", rules), values[i, 1:3], methods[i], trial$arm_names[arms[i]], "", values[i, 4:6], kept)
  })
  if (!rules$full) return(list(rows = rows))

  columns <- statistic_names("bootstrap", methods, arms, "statistic")
  draws <- read_draws(paste0(stem, "-bootstrap"), columns, number(keys$draws), 100, trial$ids)
  values <- cbind(values_of(draws$statistics, round), wild)
  checks <- rbind(refit_rows(draws, procedure, "bootstrap"), fairness_rows(draws, procedure, ours, "bootstrap"))
  rows <- rbind(rows, checks, rows_for(seq_along(arms), function(i) {
    output_rows("bootstrap", values[i, !is.na(values[i, ])], methods[i], trial$arm_names[arms[i]])
  }))
  list(rows = rows, p = unname(values[methods == rules$deciding, "p_value"]))
}


# ---- Multiple imputation ---------------------------------------------------------------------------------------------

# Returns a function that gives one arm's outcomes, newly completed at each call. `visits` has a column a visit, the
# outcome last. Each row is scaled by the root of its weight, which leaves ordinary regressions.
#
# Only the gaps need a Markov chain. Given them, the pattern is monotone and the parameters are drawn exactly. One
# chain serves all imputations, thinned so that they are as good as independent.
#
# With the package's `variates` it is called once, and follows "The order of an imputation" in the contract instead.
arm_imputer <- function(visits, baseline, root_q, variates = NULL) {
  outcome <- visits[, ncol(visits)]
  if (!anyNA(outcome)) return(function() outcome)
  replay <- !is.null(variates)
  normal <- variates$normal %or% stats::rnorm
  chisq <- variates$chisq %or% stats::rchisq
  Z <- cbind(1, orthogonal_basis(baseline)$columns) * root_q
  Y <- visits * root_q
  fixed <- seq_len(ncol(Z))
  visit_numbers <- seq_len(ncol(Y))
  seen <- !is.na(Y)
  if (any(colSums(seen) < ncol(Z) + visit_numbers + 2)) fail("too few values are observed to impute from.")
  last_seen <- max.col(cbind(TRUE, seen), "last") - 1
  gap <- !seen & col(seen) < last_seen
  with_gap <- which(rowSums(gap) > 0)
  patterns <- split(with_gap, apply(seen[with_gap, , drop = FALSE], 1, paste, collapse = ""))
  attended <- lapply(visit_numbers, function(j) which(last_seen >= j))
  Y[!seen] <- outer(root_q, colMeans(visits, na.rm = TRUE))[!seen]

  # The model as Y L = Z A + standard normal noise, where L is upper triangular and column j is visit j's regression.
  draw_parameters <- function() {
    L <- matrix(0, ncol(Y), ncol(Y))
    A <- matrix(0, ncol(Z), ncol(Y))
    both <- cbind(Z, Y)
    for (j in visit_numbers) {
      k <- ncol(Z) + j - 1
      fit <- .lm.fit(both[attended[[j]], seq_len(k), drop = FALSE], Y[attended[[j]], j])
      if (fit$rank < k) fail("an imputation regression is singular.")
      sigma <- sqrt(sum(fit$residuals^2) / chisq(1, length(attended[[j]]) - k))
      sigma <- max(sigma, 1e-12) # A visit that is predicted exactly.
      z <- normal(k)
      if (replay) z <- z * sign(diag(fit$qr)) # As if the triangular factor had a positive diagonal.
      beta <- fit$coefficients + sigma * backsolve(fit$qr, z, k = k)
      A[, j] <- beta[fixed] / sigma
      L[seq_len(j), j] <- c(-beta[-fixed], 1) / sigma
    }
    list(L = L, A = A)
  }

  # Given the visits up to the last one seen, the gaps are normal: least squares on freshly drawn noise.
  draw_gaps <- function(model) {
    for (rows in patterns) {
      upto <- seq_len(last_seen[rows[1]])
      open <- which(gap[rows[1], ])
      known <- Y[rows, upto, drop = FALSE]
      known[, open] <- 0
      target <- Z[rows, , drop = FALSE] %*% model$A[, upto, drop = FALSE] - known %*% model$L[upto, upto] +
        normal(length(known))
      Y[rows, open] <<- t(.lm.fit(t(model$L[open, upto, drop = FALSE]), t(target), tol = 0)$coefficients)
    }
  }

  # The contract draws the gaps a visit at a time, each given the participant's other gaps too.
  draw_gaps_by_visit <- function(model) {
    for (j in which(colSums(gap) > 0)) {
      rows <- which(gap[, j])
      noise <- Y[rows, , drop = FALSE] %*% model$L - Z[rows, , drop = FALSE] %*% model$A
      slope <- outer(last_seen[rows], visit_numbers, ">=") * rep(model$L[j, ], each = length(rows))
      precision <- rowSums(slope^2)
      Y[rows, j] <<- Y[rows, j] - rowSums(slope * noise) / precision + normal(length(rows)) / sqrt(precision)
    }
  }

  # A round has one such sweep, and another for as long as the next variate is a normal.
  sweep_gaps <- function(model) {
    draw_gaps_by_visit(model)
    while (variates$normal_is_next()) draw_gaps_by_visit(model)
  }

  advance <- function(rounds, draw) for (round in seq_len(rounds)) draw(draw_parameters())
  thinning <- 0
  if (any(gap) && replay) {
    share <- max(vapply(attended, function(rows) mean(rows %in% with_gap), 0))
    advance(min(max(ceiling(log(1e-6) / log(min(share, 0.99))), 10), 200), sweep_gaps)
  } else if (any(gap)) {
    # The chain forgets at about the rate of the share of rows with a gap. A tenth is added, for safety.
    share <- max(vapply(visit_numbers, function(j) mean(rowSums(gap[attended[[j]], seq_len(j), drop = FALSE]) > 0), 0))
    thinning <- ceiling(log(0.02) / log(min(share + 0.1, 0.975)))
    advance(20 * thinning, draw_gaps)
  }

  function() {
    advance(thinning, draw_gaps)
    model <- draw_parameters()
    completed <- Y
    for (j in visit_numbers) {
      rows <- which(last_seen < j)
      before <- seq_len(j - 1)
      expected <- Z[rows, , drop = FALSE] %*% model$A[, j] -
        completed[rows, before, drop = FALSE] %*% model$L[before, j]
      completed[rows, j] <- (expected + normal(length(rows))) / model$L[j, j]
    }
    replace(completed[, ncol(Y)] / root_q, seen[, ncol(Y)], outcome[seen[, ncol(Y)]])
  }
}

# For each arm, the arguments of `arm_imputer`.
imputation_arms <- function(set, trial, gamma1) {
  root_q <- if (is.null(gamma1)) rep(1, length(trial$y)) else exp(-gamma1 * (trial$log_s2 - mean(trial$log_s2)) / 2)
  visits <- do.call(cbind, c(lapply(set$auxiliary, standardize), list(trial$y)))
  lapply(split(seq_along(trial$y), trial$arm), function(rows) {
    list(visits = visits[rows, , drop = FALSE], baseline = trial$x_and_m[rows, , drop = FALSE], root_q = root_q[rows])
  })
}

# The script's own imputed outcomes, with a row for each that is missing and a column an imputation.
own_imputations <- function(arms, trial, missing) {
  use_seed(number(missing$seed))
  members <- split(seq_along(trial$y), trial$arm)
  imputers <- lapply(arms, do.call, what = arm_imputer)
  M <- min(max(number(missing$imputations), 200), 500)
  matrix(ncol = M, vapply(seq_len(M), function(imputation) {
    y <- trial$y
    for (arm in seq_along(members)) y[members[[arm]]] <- imputers[[arm]]()
    y[is.na(trial$y)]
  }, numeric(sum(is.na(trial$y)))))
}

# How far the package's imputed outcomes, `theirs`, are from those that its variates give.
replay_row <- function(arms, trial, theirs, variates) {
  completed <- lapply(arms, function(arm) arm_imputer(arm$visits, arm$baseline, arm$root_q, variates)())
  ours <- trial$origin + trial$unit * unsplit(completed, trial$arm)[is.na(trial$y)]
  differences <- abs(ours - theirs) / pmax(abs(ours), trial$unit * diff(range(trial$y, na.rm = TRUE)))
  difference <- if (variates$matched() && all(is.finite(differences))) max(0, differences) else 1
  output_rows("draws", c(replay_difference = difference), item = "imputation")
}

# Do the package's imputed outcomes rank among the script's own as if both came from one distribution?
imputed_rows <- function(trial, theirs, ours) {
  theirs <- theirs[, colSums(!is.finite(theirs)) == 0, drop = FALSE]
  S <- ncol(theirs)
  if (S == 0) return(NULL)
  values <- cbind((theirs - trial$origin) / trial$unit, ours)
  # Where the model predicts an outcome exactly, its imputations differ by rounding alone, and are ties.
  rounding <- 1e-9 * diff(range(trial$y, na.rm = TRUE))
  centred_ranks <- function(x) if (max(x) - min(x) < rounding) 0 * x else (rank(x) - 0.5) / length(x) - 0.5
  z <- function(scores) {
    sd <- stats::sd(scores)
    if (sd < 1e-12) 0 else (mean(scores[seq_len(S)]) - mean(scores)) / (sd * sqrt(1 / S - 1 / length(scores)))
  }
  arms <- trial$arm[is.na(trial$y)]
  rows_for(sort(unique(arms)), function(arm) {
    u <- apply(values[arms == arm, , drop = FALSE], 1, centred_ranks)
    output_rows("imputed", c(z_location = z(rowMeans(u)), z_spread = z(rowMeans(u^2))), arm = trial$arm_names[arm])
  })
}

# The rows of an analysis under imputation and, in the full comparison, the package's deciding fits, pooled.
multiple_imputation <- function(set, missing, rules, stem) {
  trial <- make_trial(set, seq_along(set$ids))
  weights <- NULL
  if (!is.null(set$twin)) {
    observed <- make_trial(set, which(!is.na(set$y)), drop_redundant = TRUE)
    weights <- fit_weights(make_design(observed, "procova", rules), observed$y, observed$log_s2, rules) %or%
      fail("the weighted fit to the participants with an outcome is refused.")
  }
  arms <- imputation_arms(set, trial, weights$gamma1)
  imputations <- own_imputations(arms, trial, missing)
  sets <- completed_sets(trial, missing, rules)
  n <- cbind(n = rep(length(trial$y), length(trial$arm_names) - 1))
  rows <- rbind(
    if (!is.null(weights)) weights_rows(weights),
    rows_for(rules$methods, function(method) arm_rows("effect", method, trial, n)),
    own_pooled_rows(sets, imputations, trial, rules)
  )
  if (!rules$full) return(list(rows = rows))

  columns <- sets$columns
  D <- number(missing$imputations)
  draws <- read_draws(paste0(stem, "-imputation"), columns$name, D, 40, trial$ids[is.na(trial$y)])
  if (anyNA(draws$statistics)) fail("a completed set of the package lacks a statistic.")
  # An imputation that repeats an earlier one is invalid, like one that is not finite.
  draws$sample[, duplicated(lapply(seq_along(draws$sampled), function(i) draws$sample[, i]))] <- NA
  variates <- read_variates(paste0(stem, "-imputation-variates.csv"))
  procedure <- list(valid = function(drawn) TRUE, refit = function(drawn) {
    columns$origin + columns$unit * sets$statistics((drawn - trial$origin) / trial$unit, fit_method, all = TRUE)
  })
  scale_of <- function(values) {
    error <- sqrt(max(0, values[columns$part == "effect" & columns$power == 2], na.rm = TRUE))
    pmax(abs(values), error^columns$power)
  }
  pooled <- pooled_results(sets, draws$statistics / rep(columns$unit, each = D), trial, rules)
  rows <- rbind(
    rows, pooled$rows, refit_rows(draws, procedure, "imputation", scale_of = scale_of),
    replay_row(arms, trial, draws$sample[, draws$replayed], variates), imputed_rows(trial, draws$sample, imputations)
  )
  list(rows = rows, fit = pooled$fit, trial = trial)
}


# ---- Fitting and pooling the completed sets --------------------------------------------------------------------------

# What is computed in a completed set. Each of the `results` is an estimate and a variance for some arms. `statistics`
# gives them all in one vector, in standardized units, from the imputed outcomes. It ends with the estimand check and
# the gammas only if `all`. `columns` has each entry's name in the package's file, and its unit and origin there.
completed_sets <- function(trial, missing, rules) {
  # Shifts of the imputed outcomes: the plan's delta for each arm, and one unit in the tipping-point arms.
  absent <- is.na(trial$y)
  imputed <- absent / trial$unit
  delta <- imputed * unname(vapply(trial$arm_names, function(arm) number(missing$delta[[arm]], 0), 0))[trial$arm]
  tipped <- imputed * (trial$arm_names %in% (unlist(missing$tipping_point$arms) %or% trial$arm_names[-1]))[trial$arm]
  tips <- number(missing$tipping_point$deltas)
  designs <- fixed_designs(trial, rules)
  weighted <- "weighted_procova" %in% rules$methods
  treatments <- seq_along(trial$arm_names)[-1]

  result <- function(method, part, item = "") {
    arms <- c(if (part == "mean") 1L, treatments)
    named <- function(quantity) statistic_names(part, method, arms, quantity, item)
    df <- nrow(designs[[method]]$V) - ncol(designs[[method]]$V)
    list(
      part = part, method = method, item = item, df = df, estimates = named("estimate"), variances = named("variance")
    )
  }
  results <- c(
    lapply(rules$methods, result, "effect"), lapply(rules$methods, result, "mean"),
    lapply(seq_along(tips), function(i) result(rules$deciding, "tipping", i)),
    if (weighted) list(result("weighted_procova", "estimand"))
  )
  gammas <- if (weighted) statistic_names("weights", "weighted_procova", NULL, c("gamma0", "gamma1"))
  name <- c(unlist(lapply(results, `[`, c("estimates", "variances")), use.names = FALSE), gammas)
  part <- swap(name, ":.*")
  power <- endsWith(name, ":estimate") + 2 * endsWith(name, ":variance")
  origin <- trial$origin * (part == "mean" & power == 1) + 2 * log(trial$unit) * endsWith(name, ":gamma0")

  # `fitter` is `must_fit`, or `fit_method` for NA where a fit is refused.
  statistics <- function(values, fitter, all = FALSE) {
    trial$y[absent] <- values
    trial$y <- trial$y + delta
    refit <- function(method, shift = 0) {
      trial$y <- trial$y + shift * tipped
      fitter(trial, method, rules, by_formula, designs[[method]])
    }
    effects <- function(fit) if (is.null(fit)) rep(NA, 2 * length(treatments)) else c(fit$effect, fit$error^2)
    fits <- by_name(rules$methods, refit)
    fit <- fits[["weighted_procova"]]
    unlist(use.names = FALSE, list(
      lapply(fits, effects),
      lapply(fits, function(fit) if (is.null(fit)) rep(NA, 2 * length(trial$arm_names)) else adjusted_means(fit)),
      lapply(tips, function(tip) effects(if (tip == 0) fits[[rules$deciding]] else refit(rules$deciding, tip))),
      if (all && weighted) {
        gap <- if (!is.null(fit) && !is.null(fits[["procova"]])) estimand_gap(trial, fits, designs$procova)
        c(effects(gap), fit$weights$gamma0 %or% NA, fit$weights$gamma1 %or% NA)
      }
    ))
  }
  list(
    results = results, tips = tips, gammas = gammas, statistics = statistics,
    columns = list(name = name, part = part, power = power, unit = trial$unit^power, origin = origin)
  )
}

# Rubin's rules with Barnard and Rubin's degrees of freedom. The mean of an arm whose outcomes are all alike has no
# variance but for rounding, and so no share of it that is missing. With `across_arms`, the entries are the arms, and
# the largest tells what is rounding. The jackknife pools one arm at a time, and goes by the standardized unit.
pool <- function(M, estimate, within, between, df, across_arms = FALSE) {
  total <- within + (1 + 1 / M) * between
  varies <- if (across_arms) total > 0 & total >= 1e-12 * max(total) else within > 1e-20
  lambda <- ifelse(varies, (1 + 1 / M) * between / total, 0)
  df <- 1 / (lambda^2 / (M - 1) + (df + 3) / (df * (df + 1) * (1 - lambda)))
  list(effect = estimate, error = sqrt(total), df = df, lambda = lambda, mc_error = sqrt(between / M))
}

# The pooled intervals of the script's own imputations, with the jackknife error of each number.
own_pooled_rows <- function(sets, imputations, trial, rules) {
  M <- ncol(imputations)
  statistics <- rows_for(seq_len(M), function(i) sets$statistics(imputations[, i], must_fit))
  colnames(statistics) <- sets$columns$name[seq_len(ncol(statistics))]
  rows_for(Filter(function(result) result$part != "estimand", sets$results), function(result) {
    pooled <- function(...) {
      fit <- pool(..., result$df)
      interval(fit$effect, fit$error, fit$df, rules, 1)
    }
    values <- mc_error <- NULL
    for (j in seq_along(result$estimates)) {
      average <- mean(statistics[, result$estimates[j]])
      away <- statistics[, result$estimates[j]] - average
      W <- statistics[, result$variances[j]]
      values <- rbind(values, pooled(M, average, mean(W), sum(away^2) / (M - 1)))
      between <- pmax(sum(away^2) - away^2 * M / (M - 1), 0) / (M - 2)
      without_one <- pooled(M - 1, -away / (M - 1), (sum(W) - W) / (M - 1), between)
      mc_error <- rbind(mc_error, sqrt(colSums(centre(without_one)^2) * (M - 1) / M))
    }
    origin <- if (result$part == "mean") trial$origin else 0
    values <- trial$unit * values + rep(origin * (colnames(values) != "std_error"), each = nrow(values))
    arm_rows(own(result$part, rules), result$method, trial, values, result$item, trial$unit * mc_error, M)
  })
}

# All that follows from the package's `statistics`, which are divided by their units but keep their origins.
pooled_results <- function(sets, statistics, trial, rules) {
  pooled <- function(part) {
    lapply(Filter(function(result) result$part == part, sets$results), function(result) {
      across <- function(columns, of) vapply(columns, function(column) of(statistics[, column]), 0, USE.NAMES = FALSE)
      between <- across(result$estimates, stats::var)
      within <- across(result$variances, mean)
      pool(nrow(statistics), across(result$estimates, mean), within, between, result$df, across_arms = TRUE)
    })
  }
  fits <- stats::setNames(pooled("effect"), rules$methods)
  means <- stats::setNames(pooled("mean"), rules$methods)
  gammas <- colMeans(statistics[, sets$gammas, drop = FALSE])
  rows <- rows_for(rules$methods, function(method) {
    fit <- fits[[method]]
    effects <- cbind(
      test_values(fit, trial, rules), gains(fits, method),
      missing_share = fit$lambda, mc_error = trial$unit * fit$mc_error
    )
    if (method == "weighted_procova") effects <- cbind(effects, gamma0 = gammas[[1]], gamma1 = gammas[[2]])
    mean <- means[[method]]
    rbind(
      arm_rows("effect", method, trial, effects),
      arm_rows("mean", method, trial, cbind(interval(mean$effect, mean$error, mean$df, rules, trial$unit), df = mean$df))
    )
  })
  fit <- fits[[rules$deciding]]
  rows <- rbind(
    rows, rows_for(pooled("estimand"), function(gap) estimand_rows(trial, gap)),
    tipping_rows(pooled("tipping"), sets$tips, fit, trial, rules)
  )
  list(rows = rows, fit = fit)
}

# `tipped` has the pooled fit at each of the deltas `tips`, and `fit` is the analysis's own.
tipping_rows <- function(tipped, tips, fit, trial, rules) {
  if (!length(tips)) return(NULL)
  verdict <- function(fit) nominal_verdict(t_test(fit, trial, rules))
  changed <- rows_for(tipped, function(other) verdict(other) != verdict(fit))
  nearest_first <- order(abs(tips), tips)
  rbind(
    rows_for(seq_along(tips), function(i) {
      values <- cbind(test_values(tipped[[i]], trial, rules), verdict = verdict(tipped[[i]]))
      arm_rows("tipping", rules$deciding, trial, values, i)
    }),
    rows_for(which(colSums(changed) > 0), function(j) {
      delta <- tips[nearest_first][changed[nearest_first, j]][1]
      output_rows("tipping_point", c(delta = delta), rules$deciding, trial$arm_names[j + 1])
    })
  )
}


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

t_test <- function(fit, trial, rules) {
  t <- t_statistic(fit, trial, rules)
  list(
    t = t, p = t_p_value(t, fit$df, rules), df = fit$df, covariance = fit$covariance,
    rules = rules, arm_names = trial$arm_names
  )
}

wrong_side <- function(test) test$rules$direction != 0 & test$rules$direction * test$t <= 0

# A p-value of resampling is a fraction, and it or Holm's multiple of it can equal alpha but for rounding.
at_most_alpha <- function(p, rules) p <= rules$alpha * (1 + 1e-15)

nominal_verdict <- function(test) as.double(at_most_alpha(test$p, test$rules) & !wrong_side(test))

# `tests` holds each analysis's deciding test under its id, or NULL when its p-value rests on the script's own draws.
decision_rows <- function(tests, families) {
  rows_of <- function(id, values) {
    test <- tests[[id]]
    cbind(id, arm_rows("decision", test$rules$deciding, test, cbind(values, p_value = if (test$rules$full) test$p)))
  }
  nominal <- setdiff(names(tests), unlist(lapply(families, `[[`, "analyses")))
  rows <- rows_for(nominal, function(id) rows_of(id, cbind(verdict = nominal_verdict(tests[[id]]))))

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
    met <- at_most_alpha(adjusted, rules) & !wrong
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


# ---- Reading alone ---------------------------------------------------------------------------------------------------

# What --read writes of one table.
reading_rows <- function(name, folder, plan, hints) {
  wanted <- lapply(by_name(c("text", "numbers"), function(kind) hints$read[[name]][[kind]]), as.character)
  labels <- if (length(unlist(wanted))) wanted$text else plan$participants$id
  table <- read_file(folder, layout_of(name, plan, hints), labels, wanted$numbers)
  position <- as.double(seq_len(table$records))
  rows <- function(column, kind, value, cells, positions) {
    if (any(cells > 0)) cbind(text_cell(name), text_cell(column), kind, value, digits(cells), digits(positions))
  }
  among <- function(column, kind, chosen, value = "") rows(column, kind, value, sum(chosen), sum(position[chosen]))
  rbind(
    among("", "records", position > 0),
    rows_for(wanted$text, function(column) {
      cells <- table$labels[[column]]
      levels <- unique(cells$text[!is.na(cells$text)])
      level <- match(cells$text, levels)[cells$code]
      filled <- which(!is.na(level))
      ends <- cumsum(tabulate(level, length(levels)))
      totals <- cumsum(position[filled[order(level[filled])]])[ends]
      rows(column, "text", text_cell(levels), diff(c(0, ends)), diff(c(0, totals)))
    }),
    rows_for(wanted$numbers, function(column) {
      values <- table$numbers[[column]]
      finite <- is.finite(values)
      rbind(
        among(column, "numbers", finite, digits(sum(position[finite] * asinh(values[finite])))),
        among(column, "missing", is.na(values) & !is.nan(values))
      )
    })
  )
}


# ---- The study and the command line ----------------------------------------------------------------------------------

main <- function(arguments) {
  read_only <- identical(arguments[1], "--read")
  if (read_only) arguments <- arguments[-1]
  if (!length(arguments) %in% c(3, if (!read_only) c(2, 4))) {
    fail("Usage: Rscript crosscheck.R STUDY OUT.csv [HINTS.json [DRAWS]], or --read STUDY OUT.csv HINTS.json")
  }
  need("sandwich", "for the standard errors")
  need("yaml", "to read the plan")
  cat(sprintf("R %s, sandwich %s\n", format(getRversion()), format(utils::packageVersion("sandwich"))))

  plan <- within_place("sap.yaml", parse_yaml(read_text(path_from(arguments[1], "sap.yaml"))))
  if (!identical(number(plan$sap_version), 1)) fail("This script reads only plans with sap_version 1.")
  full <- length(arguments) == 4
  if (!full && !read_only) plan$baseline <- NULL # Only the full comparison reads its columns.
  hints <- if (length(arguments) >= 3) within_place("the hints", parse_yaml(read_text(arguments[3])))
  if (length(hints) && !identical(number(hints$format_version), 1)) fail("The hints must have format_version 1.")
  for (analysis in plan$analyses) within_place(paste("analysis", analysis$id), read_rules(analysis))
  for (family in plan$multiplicity) if (family$method == "dunnett") need("mvtnorm", "for Dunnett's test")
  for (layout in lapply(names(columns_used(plan)), layout_of, plan, hints)) within_place(layout$path, reader_of(layout))
  if (read_only) {
    rows <- rows_for(names(hints$read), function(name) reading_rows(name, arguments[1], plan, hints))
    return(write_output("table,column,kind,value,cells,positions", rows, arguments[2]))
  }
  study <- read_study(arguments[1], plan, hints, dirname(arguments[3]))

  rows <- NULL
  tests <- list()
  first_primary <- Position(function(analysis) identical(analysis$role, "primary"), plan$analyses, nomatch = 0)
  for (i in seq_along(plan$analyses)) {
    analysis <- plan$analyses[[i]]
    stem <- if (full) path_from(arguments[4], paste0("draws-", i))
    baseline <- if (i == first_primary) as.list(plan$baseline)
    result <- within_place(paste("analysis", analysis$id), run_analysis(study, analysis, stem, baseline))
    rows <- rbind(rows, cbind(analysis$id, result$rows))
    tests[[analysis$id]] <- result$test
  }
  rows <- rbind(rows, decision_rows(tests, plan$multiplicity))
  rows[, 1:6] <- text_cell(rows[, 1:6])
  write_output("analysis,part,method,arm,item,quantity,value,mc_error,draws", rows, arguments[2])
}

tryCatch(main(commandArgs(trailingOnly = TRUE)), error = function(error) {
  writeLines(gsub("[\r\n]+", " ", conditionMessage(error), useBytes = TRUE), stderr(), useBytes = TRUE)
  quit(save = "no", status = error[["status"]] %or% 1L)
})

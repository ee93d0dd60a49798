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

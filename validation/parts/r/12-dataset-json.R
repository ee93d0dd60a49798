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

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

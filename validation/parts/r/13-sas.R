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

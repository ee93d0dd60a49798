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

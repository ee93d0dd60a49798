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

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

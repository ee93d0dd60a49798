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

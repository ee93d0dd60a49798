# Recompute the submitted results from the submitted files, and print both side by side.
#
#   Rscript rerun.r [FOLDER]
#
# Or, in R or RStudio, enter source(file.choose()) and pick this file. It checks each file against its MD5 (R has no
# SHA-256 before version 4.5), lays the files out in a scratch folder as the plan expects them, runs crosscheck.r
# there, and compares. FOLDER, which must be new, keeps the scratch files. Nothing in the submission is changed. The
# exit code is 0 only if every number agrees.

local({
  KEY <- c("analysis", "part", "method", "arm", "item", "quantity")
  SHOWN <- c("estimate", "std_error", "p_value")
  INDEX <- "rerun-index.txt"

  fail <- function(...) stop("Not reproduced: ", ..., call. = FALSE)

  # The folder of this file, whether source() or Rscript runs it.
  programs_folder <- function() {
    sourced <- unlist(lapply(rev(sys.frames()), function(frame) if (is.character(frame$ofile)) frame$ofile))
    started <- gsub("~+~", " ", sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)), fixed = TRUE)
    folders <- c(dirname(c(sourced, started)), ".")
    found <- folders[file.exists(file.path(folders, INDEX))]
    if (!length(found)) fail(INDEX, " is not beside this program. Run it from the programs folder.")
    normalizePath(found[1])
  }

  # Each %XX is a byte of the text in UTF-8.
  unescape <- function(bytes, encoding) {
    at <- which(bytes == charToRaw("%"))
    if (length(at)) {
      bytes[at] <- as.raw(strtoi(paste0(rawToChar(bytes[at + 1], TRUE), rawToChar(bytes[at + 2], TRUE)), 16))
      bytes <- bytes[-c(at + 1, at + 2)]
    }
    if (encoding == "UTF-8") bytes else iconv(list(bytes), "UTF-8", encoding, toRaw = TRUE)[[1]]
  }

  # Copies one file to the scratch folder. One that was escaped to ASCII gets its original bytes back.
  restore <- function(file, programs, scratch) {
    source <- file.path(programs, file$bundled)
    target <- file.path(scratch, file$restored)
    if (!file.exists(source)) fail(file$bundled, " is absent. Copy the submission again.")
    bytes <- readBin(source, "raw", file.size(source))
    dir.create(dirname(target), recursive = TRUE, showWarnings = FALSE)
    writeBin(if (nzchar(file$escaped_from)) unescape(bytes, file$escaped_from) else bytes, target)
    if (tools::md5sum(target) != file$md5) {
      fail(file$bundled, " is not the file that was submitted. Copy the submission again.")
    }
    writeLines(paste(file$md5, file$bundled))
  }

  read_rows <- function(path, numbers) {
    rows <- utils::read.csv(path, colClasses = "character", na.strings = character(), encoding = "UTF-8")
    rows[numbers] <- lapply(rows[numbers], as.numeric)
    rows$key <- do.call(paste, c(rows[KEY], sep = "\037"))
    rows
  }

  # FALSE too where either side lacks the number.
  agrees <- function(expected, found, mc_errors) {
    difference <- abs(expected$value - found$value)
    spread <- found$mc_error * sqrt(1 + found$draws / expected$draws)
    same <- difference <= expected$tolerance + ifelse(is.na(expected$draws), 0, mc_errors * spread)
    p <- which(expected$rule == "random_p")
    angle <- function(rows) asin(sqrt(rows$value[p] / expected$sides[p]))
    same[p] <- abs(angle(expected) - angle(found)) <= mc_errors * sqrt(1 / expected$draws[p] + 1 / found$draws[p]) / 2
    same %in% TRUE
  }

  compare <- function(scratch, mc_errors) {
    expected <- read_rows(file.path(scratch, "expected.csv"), c("value", "tolerance", "draws", "sides"))
    found <- read_rows(file.path(scratch, "recomputed.csv"), c("value", "mc_error", "draws"))
    rows <- unique(rbind(expected[c(KEY, "key")], found[c(KEY, "key")]))
    expected <- expected[match(rows$key, expected$key), ]
    found <- found[match(rows$key, found$key), ]
    same <- agrees(expected, found, mc_errors)
    spelled <- function(value) ifelse(is.na(value), "absent", sprintf("%.10g", value))
    table <- cbind(
      rows[KEY],
      submitted = spelled(expected$value), recomputed = spelled(found$value),
      check = ifelse(!same, "DIFFERS", ifelse(is.na(expected$draws), "agrees", "agrees (random)"))
    )[!same | (rows$part == "effect" & rows$quantity %in% SHOWN), ]
    columns <- lapply(names(table), function(name) format(encodeString(c(name, table[[name]]))))
    writeLines(c("", trimws(do.call(paste, c(columns, sep = "  ")), "right")))
    if (!all(same)) fail(sum(!same), " of the numbers differ.")
    writeLines(sprintf("\nReproduced: all %d numbers agree.", length(same)))
  }

  # Runs a script with this session's packages, and none of the user's profiles, settings or locale.
  run_apart <- function(arguments) {
    fixed <- c(
      R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), LANGUAGE = "en", TZ = "UTC",
      R_DEFAULT_PACKAGES = "datasets,utils,grDevices,graphics,stats,methods",
      if (.Platform$OS.type == "unix") c(LC_ALL = "C.UTF-8")
    )
    before <- Sys.getenv(names(fixed), unset = NA)
    on.exit({
      Sys.unsetenv(names(before))
      if (!all(is.na(before))) do.call(Sys.setenv, as.list(before[!is.na(before)]))
    })
    do.call(Sys.setenv, as.list(fixed))
    rscript <- file.path(R.home("bin"), "Rscript")
    suppressWarnings(system2(rscript, c("--vanilla", shQuote(arguments)), stdout = TRUE, stderr = TRUE))
  }

  main <- function(arguments) {
    if (length(arguments) > 1 || any(startsWith(arguments, "-"))) fail("Usage: Rscript rerun.r [FOLDER]")
    if (!requireNamespace("yaml", quietly = TRUE)) fail("The R package yaml is not installed.")
    programs <- programs_folder()
    index <- yaml::read_yaml(file.path(programs, INDEX)) # JSON is YAML too.
    scratch <- if (length(arguments)) arguments else tempfile()
    if (!dir.create(scratch, recursive = TRUE, showWarnings = FALSE)) fail(scratch, " exists, or cannot be made.")
    if (!length(arguments)) on.exit(unlink(scratch, recursive = TRUE))
    writeLines("MD5 of each file, as restored:")
    for (file in index$files) restore(file, programs, scratch)
    writeLines(index$note)
    paths <- file.path(normalizePath(scratch), c("crosscheck.R", index$study, "recomputed.csv", "hints.json"))
    said <- run_apart(paths)
    if (!is.null(attr(said, "status"))) fail(utils::tail(said, 1))
    writeLines(said)
    compare(scratch, index$mc_errors)
  }

  main(if (interactive()) character() else commandArgs(trailingOnly = TRUE))
})

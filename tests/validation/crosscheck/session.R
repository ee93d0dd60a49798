# Runs crosscheck.R many times in one process, which spares the time of starting R and loading packages.
#
#   Rscript session.R SCRIPT STDOUT STDERR
#
# Each line of input is a run: "all" or "bare" (no optional package), and the script's arguments, between tabs. The
# run's output goes to the two files, and its exit code is the answer. Each run has a new environment.

local({
  files <- commandArgs(trailingOnly = TRUE)
  script <- parse(files[1], keep.source = FALSE)
  requests <- file("stdin", "r")
  while (length(line <- readLines(requests, 1))) {
    words <- strsplit(line, "\t", fixed = TRUE, useBytes = TRUE)[[1]]
    place <- new.env(parent = globalenv())
    place$commandArgs <- function(...) words[-1]
    place$quit <- function(save, status) invokeRestart("quit", status)
    if (words[1] == "bare") place$requireNamespace <- function(package, ...) package %in% c("sandwich", "yaml")
    streams <- lapply(files[2:3], file, "wb")
    sink(streams[[1]])
    sink(streams[[2]], type = "message")
    status <- withRestarts({
      eval(script, place)
      0
    }, quit = identity)
    sink(type = "message")
    sink()
    for (stream in streams) close(stream)
    cat(status, "\n")
    flush(stdout())
  }
})

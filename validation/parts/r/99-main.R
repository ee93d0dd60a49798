# ---- The study and the command line ----------------------------------------------------------------------------------

main <- function(arguments) {
  read_only <- identical(arguments[1], "--read")
  if (read_only) arguments <- arguments[-1]
  if (!length(arguments) %in% c(3, if (!read_only) c(2, 4))) {
    fail("Usage: Rscript crosscheck.R STUDY OUT.csv [HINTS.json [DRAWS]], or --read STUDY OUT.csv HINTS.json")
  }
  need("sandwich", "for the standard errors")
  need("yaml", "to read the plan")
  cat(sprintf("R %s, sandwich %s\n", format(getRversion()), format(utils::packageVersion("sandwich"))))

  plan <- within_place("sap.yaml", parse_yaml(read_text(path_from(arguments[1], "sap.yaml"))))
  if (!identical(number(plan$sap_version), 1)) fail("This script reads only plans with sap_version 1.")
  full <- length(arguments) == 4
  if (!full && !read_only) plan$baseline <- NULL # Only the full comparison reads its columns.
  hints <- if (length(arguments) >= 3) within_place("the hints", parse_yaml(read_text(arguments[3])))
  if (length(hints) && !identical(number(hints$format_version), 1)) fail("The hints must have format_version 1.")
  for (analysis in plan$analyses) within_place(paste("analysis", analysis$id), read_rules(analysis))
  for (family in plan$multiplicity) if (family$method == "dunnett") need("mvtnorm", "for Dunnett's test")
  for (layout in lapply(names(columns_used(plan)), layout_of, plan, hints)) within_place(layout$path, reader_of(layout))
  if (read_only) {
    rows <- rows_for(names(hints$read), function(name) reading_rows(name, arguments[1], plan, hints))
    return(write_output("table,column,kind,value,cells,positions", rows, arguments[2]))
  }
  study <- read_study(arguments[1], plan, hints, dirname(arguments[3]))

  rows <- NULL
  tests <- list()
  first_primary <- Position(function(analysis) identical(analysis$role, "primary"), plan$analyses, nomatch = 0)
  for (i in seq_along(plan$analyses)) {
    analysis <- plan$analyses[[i]]
    stem <- if (full) path_from(arguments[4], paste0("draws-", i))
    baseline <- if (i == first_primary) as.list(plan$baseline)
    result <- within_place(paste("analysis", analysis$id), run_analysis(study, analysis, stem, baseline))
    rows <- rbind(rows, cbind(analysis$id, result$rows))
    tests[[analysis$id]] <- result$test
  }
  rows <- rbind(rows, decision_rows(tests, plan$multiplicity))
  rows[, 1:6] <- text_cell(rows[, 1:6])
  write_output("analysis,part,method,arm,item,quantity,value,mc_error,draws", rows, arguments[2])
}

tryCatch(main(commandArgs(trailingOnly = TRUE)), error = function(error) {
  writeLines(gsub("[\r\n]+", " ", conditionMessage(error), useBytes = TRUE), stderr(), useBytes = TRUE)
  quit(save = "no", status = error[["status"]] %or% 1L)
})

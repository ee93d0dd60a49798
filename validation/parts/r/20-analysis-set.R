# ---- The analysis set ------------------------------------------------------------------------------------------------

# For each table that the plan uses, the columns that it reads as `labels` and as `numbers`.
columns_used <- function(plan) {
  people <- plan$participants
  uses <- list()
  use <- function(variable, labels = NULL, numbers = NULL) {
    table <- variable$table %or% people$table
    uses[[table]] <<- list(
      labels = unique(c(uses[[table]]$labels, people$id, names(variable$where), labels)),
      numbers = unique(c(uses[[table]]$numbers, numbers, character()))
    )
  }
  use_covariate <- function(variable) {
    categorical <- switched_on(variable$categorical)
    if (categorical) use(variable, labels = variable$column) else use(variable, numbers = variable$column)
  }
  use(people$population, labels = c(people$arm, unlist(people$strata)))
  for (variable in plan$baseline) use_covariate(variable)
  for (analysis in plan$analyses) {
    use(analysis$population)
    for (variable in c(list(analysis$outcome), analysis$missing$auxiliary)) use(variable, numbers = variable$column)
    for (variable in analysis$covariates) use_covariate(variable)
    for (variable in analysis$subgroups) {
      if (length(variable$cuts)) use(variable, numbers = variable$column) else use(variable, labels = variable$column)
    }
    twin <- analysis$twin
    if (!is.null(twin) && is.null(twin$model)) use(twin, numbers = c(twin$mean, twin$variance, twin$sd, twin$draws))
  }
  uses
}

# A table's keys, from the plan and the hints.
layout_of <- function(name, plan, hints) {
  entry <- plan$tables[[name]]
  if (!is.list(entry)) entry <- list(path = entry)
  layout <- utils::modifyList(entry, as.list(Filter(Negate(is.null), hints$tables[[name]])))
  layout$format <- layout$format %or% format_by_name(entry$path)
  layout
}

# An error of R or a package says that the file is beyond R, and not that it breaks a rule.
read_file <- function(folder, layout, labels, numbers) {
  within_place(layout$path, read_table(path_from(folder, layout$path), layout, labels, numbers), status = 3L)
}

# Reads each table once, and of it only the columns that the plan names. A model's predictions are one more table.
read_study <- function(folder, plan, hints, hints_folder) {
  people <- plan$participants
  predictions <- list()
  for (analysis in Filter(function(analysis) !is.null(analysis$twin$model), plan$analyses)) {
    file <- hints$predictions[[analysis$id]] %or% cannot_run("The hints give no predictions for ", analysis$id, ".")
    layout <- list(path = file, format = "csv", missing = list())
    predictions[[analysis$id]] <- read_file(hints_folder, layout, c(people$id, "outcome"), c("mean", "variance"))
  }
  uses <- columns_used(plan)
  tables <- by_name(names(uses), function(name) {
    read_file(folder, layout_of(name, plan, hints), uses[[name]]$labels, uses[[name]]$numbers)
  })
  list(people = people, tables = tables, predictions = predictions)
}

# The numbers of the rows that pass every entry of a `where`.
rows_where <- function(table, where) {
  rows <- seq_along(table$labels[[1]]$code)
  for (i in seq_along(where)) {
    column <- table$labels[[names(where)[i]]]
    rows <- rows[selects(column, where[[i]])[column$code[rows]]]
  }
  rows
}

# The rows that pass `where` and belong to one of `ids`, and for each row the position of its owner in `ids`.
rows_of_people <- function(table, id_column, ids, where) {
  rows <- rows_where(table, where)
  id <- table$labels[[id_column]]
  owner <- match(id$text, ids)[id$code[rows]]
  list(rows = rows[!is.na(owner)], owner = owner[!is.na(owner)])
}

# Each participant's one row, or NA.
row_of_each <- function(table, id_column, ids, where) {
  found <- rows_of_people(table, id_column, ids, where)
  repeated <- anyDuplicated(found$owner)
  if (repeated) fail("participant ", ids[found$owner[repeated]], " has more than one row after `where`.")
  replace(rep(NA_integer_, length(ids)), found$owner, found$rows)
}

numbers_at <- function(table, column, rows) {
  numbers <- table$numbers[[column]][rows]
  if (any(is.nan(numbers) | is.infinite(numbers))) fail("the column ", column, " has a cell that is not a number.")
  numbers
}

labels_at <- function(table, column, rows) {
  column <- table$labels[[column]]
  column$text[column$code[rows]]
}

# One value a participant, by `numbers_at` or `labels_at`.
variable_values <- function(study, ids, variable, values_at = numbers_at) {
  table <- study$tables[[variable$table %or% study$people$table]]
  values_at(table, variable$column, row_of_each(table, study$people$id, ids, variable$where))
}

covariate_values <- function(variable, study, ids) {
  variable_values(study, ids, variable, if (switched_on(variable$categorical)) labels_at else numbers_at)
}

# The twin's mean m, its SD s, and the logarithm of its variance.
twin_values <- function(study, ids, analysis) {
  twin <- analysis$twin
  table <- study$tables[[twin$table %or% study$people$table]]
  if (!is.null(twin$model)) {
    table <- study$predictions[[analysis$id]]
    twin <- list(mean = "mean", variance = "variance", where = list(outcome = twin$outcome))
  }
  if (is.null(twin$draws)) {
    rows <- row_of_each(table, study$people$id, ids, twin$where)
    m <- numbers_at(table, twin$mean, rows)
    spread <- numbers_at(table, twin$variance %or% twin$sd, rows)
  } else {
    found <- rows_of_people(table, study$people$id, ids, twin$where)
    draws <- numbers_at(table, twin$draws, found$rows)
    count <- tabulate(found$owner, length(ids))
    total <- function(values) replace(rep(NA_real_, length(ids)), count > 0, rowsum(values, found$owner))
    m <- total(draws) / count
    m <- m + total(draws - m[found$owner]) / count # A second pass takes out the rounding of the first.
    spread <- total((draws - m[found$owner])^2) / (count - 1)
  }
  spread[which(spread < 0)] <- NA
  if (is.null(twin$sd)) return(list(m = m, s = sqrt(spread), log_s2 = log(spread)))
  list(m = m, s = spread, log_s2 = 2 * log(spread))
}

# The population in the order of its identifiers, with arm 1 for control and 2, 3, ... for the treatments.
read_population <- function(study, population) {
  people <- study$people
  table <- study$tables[[people$table]]
  ids <- unique(labels_at(table, people$id, rows_where(table, population$where)))
  if (anyNA(ids)) fail("a participant has no identifier.")
  ids <- sort(ids, method = "radix")
  found <- rows_of_people(table, people$id, ids, population$where)
  agreed <- function(values, column) {
    first <- values[match(seq_along(ids), found$owner)]
    if (!identical(first[found$owner], values)) fail("a participant's rows disagree on ", column, ".")
    first
  }

  arm_names <- c(people$control, unlist(people$treatments))
  arm_column <- table$labels[[people$arm]]
  arm_of_label <- match(arm_column$text, canonical(trim(arm_names), arm_column$layout))
  arm <- agreed(arm_of_label[arm_column$code[found$rows]], people$arm)
  if (anyNA(arm)) fail("participant ", ids[is.na(arm)][1], " is in an arm that the plan does not name.")

  stratum <- rep(1L, length(ids))
  for (column in people$strata) {
    level <- agreed(labels_at(table, column, found$rows), column)
    combination <- stratum + as.double(length(ids)) * match(level, level)
    stratum <- match(combination, combination)
  }
  list(ids = ids, arm_names = arm_names, arm = arm, stratum = stratum)
}

# The population with its outcomes, earlier visits, covariates and twins. Missing values are NA.
read_analysis_set <- function(study, analysis) {
  set <- read_population(study, analysis$population %or% study$people$population)
  set$y <- variable_values(study, set$ids, analysis$outcome)
  set$auxiliary <- lapply(analysis$missing$auxiliary, function(variable) variable_values(study, set$ids, variable))
  set$covariates <- lapply(analysis$covariates, covariate_values, study, set$ids)
  if (!is.null(analysis$twin)) set$twin <- twin_values(study, set$ids, analysis)
  set
}

# ---- The plan --------------------------------------------------------------------------------------------------------

# The encoding that a byte-order mark announces, and the mark's length.
byte_order_mark <- function(bytes) {
  marks <- c(
    "UTF-32LE" = "fffe0000", "UTF-32BE" = "0000feff", "UTF-16LE" = "fffe", "UTF-16BE" = "feff", "UTF-8" = "efbbbf"
  )
  found <- marks[startsWith(paste(utils::head(bytes, 4), collapse = ""), marks)]
  if (length(found)) list(encoding = names(found)[1], size = nchar(found[[1]]) / 2) else list(encoding = NULL, size = 0)
}

read_text <- function(path) {
  bytes <- readBin(path, "raw", file.size(path))
  mark <- byte_order_mark(bytes)
  text <- iconv(list(bytes[seq_along(bytes) > mark$size]), mark$encoding %or% "UTF-8", "UTF-8")
  if (is.na(text)) fail("the file is not Unicode text.")
  text
}

# An alias means the latest anchor of its name, but R's yaml takes the first. So each repeat gets a name of its own.
rename_repeated_anchors <- function(text) {
  found <- gregexpr(r"{(?<!\S)#.*(*SKIP)(*FAIL)|(?:[:-]\s|[\[{,])\s*\K[&*][\w-]+}", text, perl = TRUE)
  tokens <- regmatches(text, found)[[1]]
  if (!anyDuplicated(tokens[startsWith(tokens, "&")])) return(text)
  version <- stats::ave(as.integer(startsWith(tokens, "&")), substring(tokens, 2), FUN = cumsum)
  regmatches(text, found) <- list(ifelse(version > 1, paste0(tokens, "-repeat-", version), tokens))
  text
}

# R's yaml follows YAML 1.1, where `n` is false and `010` is eight. The handlers keep every scalar but null as the text
# that was written, and every sequence as a list. What the plan's rules call a number gets the attribute "number".
# A handler cannot see quotes, so a quoted number is first given a private character, which the handler takes off.
parse_yaml <- function(text) {
  decimal <- r"{[-+]?(?!\d{16,}(?![\d.eE]))(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?}"
  text <- gsub(paste0("([\"'])(?=", decimal, "\\1)"), "\\1\ue000", rename_repeated_anchors(text), perl = TRUE)
  scalar <- function(value) {
    if (has(value, paste0("^", decimal, "\\z"))) structure(value, number = TRUE) else swap(value, r"{\xee\x80\x80}")
  }
  kinds <- c(
    "str", "str#na", "bool", "bool#yes", "bool#no", "bool#na", "int", "int#hex", "int#oct", "int#base60", "int#na",
    "float", "float#fix", "float#exp", "float#base60", "float#inf", "float#neginf", "float#nan", "float#na",
    "timestamp#ymd", "timestamp#iso8601", "timestamp#spaced"
  )
  handlers <- c(by_name(kinds, function(kind) scalar), seq = identity)
  tryCatch(
    yaml::yaml.load(text, handlers = handlers, eval.expr = FALSE, merge.precedence = "override"),
    error = function(error) cannot_run("R's yaml cannot parse it. ", conditionMessage(error))
  )
}

number <- function(value, default = NULL) if (is.null(value)) default else as.numeric(unlist(value))

switched_on <- function(value) {
  if (!is.null(value) && !lower(value) %in% c("true", "false")) fail("'", value, "' is neither true nor false.")
  identical(lower(value), "true")
}

# The words that this script knows for each key. Any other stops it, so that no word is taken for another.
CHOICES <- list(
  method = c("unadjusted", "ancova", "procova", "weighted_procova"),
  standard_error = c("model", "HC0", "HC1", "HC2", "HC3"),
  weighting.skedastic_fit = c("log_ols", "gamma_glm"),
  weighting.negative_slope = c("keep", "unweighted"),
  hypothesis.benefit = c("higher", "lower"),
  hypothesis.type = c("superiority", "non_inferiority"),
  hypothesis.decided_by = c("t_test", "randomization_test", "bootstrap"),
  missing.method = c("complete_case", "multiple_imputation")
)

choice <- function(analysis, key, default = "") {
  word <- Reduce(`[[`, strsplit(key, ".", fixed = TRUE)[[1]], analysis) %or% default
  if (!is.character(word) || !word %in% CHOICES[[key]]) {
    fail("`", key, '` is "', toString(word), '", but this script knows only ', toString(CHOICES[[key]]), ".")
  }
  word
}

# What the plan says of an analysis's fits and test, with the defaults filled in. `full` asks for the full comparison.
read_rules <- function(analysis, full = FALSE) {
  weighting <- analysis$weighting
  hypothesis <- analysis$hypothesis
  direction <- if (is.null(hypothesis)) 0 else c(higher = 1, lower = -1)[[choice(analysis, "hypothesis.benefit")]]
  side <- c(superiority = 1, non_inferiority = -1)[[choice(analysis, "hypothesis.type", "superiority")]]
  margin <- side * number(hypothesis$margin, 0)
  sides <- number(hypothesis$sides, 2)
  converge <- identical(weighting$iterations, "converge")
  list(
    methods = c(
      "unadjusted",
      if (length(analysis$covariates)) "ancova",
      if (!is.null(analysis$twin)) c("procova", "weighted_procova")
    ),
    deciding = choice(analysis, "method"),
    standard_error = choice(analysis, "standard_error"),
    interactions = switched_on(analysis$interactions),
    residual_floor = number(weighting$residual_floor, 1e-6),
    gamma_glm = choice(analysis, "weighting.skedastic_fit", "log_ols") == "gamma_glm",
    converge = converge,
    rounds = if (converge) 200 else number(weighting$iterations, 1),
    pretest_alpha = number(weighting$pretest_alpha),
    keep_negative = choice(analysis, "weighting.negative_slope", "keep") == "keep",
    alpha = number(analysis$alpha),
    sides = sides,
    tail = number(analysis$alpha) / sides,
    direction = direction,
    null = direction * margin,
    decided_by = choice(analysis, "hypothesis.decided_by", "t_test"),
    imputed = choice(analysis, "missing.method", "complete_case") == "multiple_imputation",
    full = full
  )
}

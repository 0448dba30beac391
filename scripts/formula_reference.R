# Writes tests/core/samples/formulas.json: R's columns for many terms, and lme4's fits to the data set exam.
# Run it from the top of the clone: Rscript scripts/formula_reference.R
suppressMessages({library(splines); library(lme4); library(jsonlite)})

set.seed(1)
n <- 36
grades <- c("poor", "fair", "good", "best")
rows <- data.frame(
  a = rep(1:2, each = n / 2), b = rep(1:3, n / 3), y = round(rnorm(n), 2), age = sample(18:80, n, TRUE),
  x = round(rnorm(n), 2), k = sample(c(-2, -1, 0, 3), n, TRUE), g = sample(c("p", "q", "r"), n, TRUE),
  h = sample(c("p", "q"), n, TRUE), flag = runif(n) < 0.5, cigs = sample(c(NA, 5, 10, 20), n, TRUE),
  health = factor(sample(grades[-2], n, TRUE), grades, ordered = TRUE)
)
rows$y[rank(-rows$age, ties.method = "first") <= 4] <- NA
rows$x[2] <- NA
rows$cigs[rows$flag & is.na(rows$cigs)] <- 1
fresh <- transform(rows[c(1, 3, 4), ], y = 0, age = c(10, 45, 95), x = c(-4, 0.1, 4))

# These keep what they learnt when R predicts.
learnt <- c(
  "scale(x)", "scale(age, scale = FALSE)", "scale(age, center = FALSE)", "scale(age, center = 40, scale = 10)",
  "poly(age, 3)", "poly(age, degree = 2, raw = T)", "ns(age)", "ns(age, 3)", "splines::ns(x, df = 4)",
  "ns(age, knots = c(30, 50))", "ns(age, df = 3, Boundary.knots = c(25, 70))", "bs(age)", "bs(age, df = 5)",
  "bs(age, knots = 40, degree = 1)", "bs(x, df = 4, degree = 2)"
)
others <- c(
  "scale(log(age))", "ns(age, knots = quantile(age, c(1, 2) / 3))", "ns(pmax(age - 45, 0), 3)",
  "I(age - mean(age))", "I((x - mean(x, na.rm = TRUE)) / sd(x, na.rm = TRUE))", "I(age > median(age))",
  "cut(age, 3)", "cut(age, c(-Inf, 30, 50, Inf))", "cut(age, breaks = c(25, 40, 60), right = FALSE)",
  "cut(age, seq(0, 100, by = 25), labels = FALSE)", "cut(age, c(0, 40, 99), c('young', 'old'))",
  "cut(age, quantile(age, 0:4 / 4), include.lowest = TRUE)", "cut(age * 1000, 2)",
  "ifelse(age > 40, 1, 0)", "ifelse(g == 'p', 'yes', 'no')", "ifelse(k < 0, NA, k)", "ifelse(flag, cigs, 0)",
  "ifelse(k > 0, log(k), -1)", "ifelse(is.na(cigs), 0, cigs)", "is.na(cigs)", "I(is.na(x) | x > 0)",
  "ifelse(age < 30, 'a', ifelse(age < 50, 'b', 'c'))", "interaction(g, h, drop = TRUE)",
  "interaction(g, flag, sep = '_', lex.order = TRUE)", "as.numeric(health)", "as.integer(factor(k))",
  "as.numeric(as.character(factor(k)))", "as.numeric(factor(g, levels = c('r', 'p', 'q')))",
  "as.numeric(flag)", "as.numeric(cut(age, 4))", "as.integer(x)", "I(health >= 'good')", "I(flag == TRUE)",
  "I(flag != FALSE)", "I(!flag)", "I(k == -1)", "I(k %in% c(-2, -1, 7))", "I(age %in% 30:50)",
  "I(!g %in% c('p', 'q'))", "I('p' == g)", "I(g == h)", "I(factor(k) == 3)", "I(age * g %in% 'p')",
  "I(g %in% c('p', 'z'))", "factor(k, levels = c(3, 0, -1), labels = c('u', 'v', 'w'))", "as.vector(scale(x))",
  "I(2 * age %% 7)", "I(-age %/% 7)", "I(2^-k)", "(age > 40)", "x %in% g", "g/x", "round(age, -1)",
  "pmin(age, 50)", "factor(k, levels = c(3, 0, -1, -2))", "factor(k, labels = c('w', 'w', 'u', 'v'))",
  "relevel(factor(k), ref = '-1')", "relevel(factor(g), 2)", "relevel(factor(g), ref = 'r') * age"
)
columns <- function(term) {
  frame <- suppressWarnings(model.frame(reformulate(term, "y"), rows, drop.unused.levels = TRUE))
  matrix <- model.matrix(terms(frame), frame)[, -1, drop = FALSE]
  found <- list(rows = as.integer(rownames(frame)) - 1, names = colnames(matrix), matrix = unname(matrix))
  if (term %in% learnt) {
    found$fresh <- unname(suppressWarnings(model.matrix(terms(frame), fresh))[, -1, drop = FALSE])
  }
  found
}

exam <- read.csv("suite/datasets/tables/exam.csv.gz")
exam$band <- exam$student %% 3
exam$cell <- as.integer(interaction(exam$sex, exam$intake, exam$vr, drop = TRUE))
fit <- function(formula) {
  model <- lmer(as.formula(formula), exam, control = lmerControl(optimizer = "bobyqa"))
  variances <- as.data.frame(VarCorr(model))
  list(variances = as.list(setNames(variances$vcov, variances$grp)), coefficients = unname(fixef(model)))
}
fits <- c(
  "normexam ~ (1 | cell)",
  "normexam ~ sex + relevel(factor(intake), ref = 'top 25%') + vr + (1 | cell)",
  "normexam ~ ns(standLRT, 3) + (1 | sex:intake) + (1 | school/band)"
)

write_json(
  list(
    versions = list(R = as.character(getRversion()), lme4 = as.character(packageVersion("lme4"))),
    rows = rows, fresh = fresh, terms = sapply(c(learnt, others), columns, simplify = FALSE),
    fits = sapply(fits, fit, simplify = FALSE)
  ),
  "tests/core/samples/formulas.json", dataframe = "columns", na = "null", digits = 9, auto_unbox = TRUE
)

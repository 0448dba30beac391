# Prints the lme4 figures that tests/frequentist/test_slopes_reference.py holds.
# From the repository's root: Rscript scripts/slopes_reference.R [long.csv]
# long.csv is maihda_long_data of the R package MAIHDA. Without it the binary growth model is skipped.
suppressMessages(library(lme4))
cat("# lme4", format(packageVersion("lme4")), "on R", format(getRversion()), "\n")

tight <- list(rhoend = 1e-9, maxfun = 1e5)
fit_from <- function(start, formula, data, family, reml) {
  if (is.null(family)) {
    control <- lmerControl("bobyqa", optCtrl = tight, calc.derivs = FALSE)
    return(lmer(formula, data, REML = reml, start = start, control = control))
  }
  control <- glmerControl(
    "bobyqa", optCtrl = tight, tolPwrss = 1e-12, calc.derivs = FALSE, nAGQ0initStep = is.null(start)
  )
  glmer(formula, data, family, start = start, control = control)
}

# From its default start lme4 can stop where the intercept's variance is 0, short of the maximum.
fit <- function(formula, data, family, reml, start) {
  fits <- lapply(unique(list(NULL, start)), fit_from, formula, data, family, reml)
  cat("# log-likelihoods by start:", sprintf("%.4f", sapply(fits, logLik)), "\n")
  fits[[which.max(sapply(fits, logLik))]]
}

figures <- function(model, contexts) {
  parts <- VarCorr(model)
  found <- c(var_stratum = parts$stratum[1, 1])
  if (nrow(parts$stratum) > 1) found["var_slope"] <- parts$stratum[2, 2]
  if (!is.null(parts$person)) found[c("var_person", "var_person_slope")] <- diag(parts$person)[1:2]
  for (name in contexts) found[sprintf("var_context[%s]", name)] <- parts[[name]][1, 1]
  if (isLMM(model)) found["var_residual"] <- sigma(model)^2
  level_one <- if (isLMM(model)) sigma(model)^2 else if (family(model)$family == "binomial") pi^2 / 3
  if (!is.null(level_one)) {
    found["vpc"] <- parts$stratum[1, 1] / (sum(sapply(parts, function(each) each[1, 1])) + level_one)
  }
  if (!isREML(model)) found["loglik"] <- logLik(model)
  found
}

case <- function(name, null, main, data, family = NULL, reml = FALSE, contexts = NULL, start = NULL) {
  first <- figures(fit(as.formula(null), data, family, reml, start), contexts)
  second <- figures(fit(as.formula(paste(null, "+", main)), data, family, reml, start), contexts)
  change <- c(pcv = "var_stratum", pcv_slope = "var_slope")
  change <- change[change %in% names(first)]
  found <- c(
    first, setNames(second, sub("^([a-z_]+)", "\\1_adjusted", names(second))),
    setNames(1 - second[change] / first[change], names(change))
  )
  cat(sprintf('"%s": {%s},\n', name, paste(sprintf('"%s": %.9g', names(found), found), collapse = ", ")))
}

shipped <- function(name) read.csv(sprintf("suite/datasets/tables/%s.csv.gz", name))

exam <- within(shipped("exam"), {
  stratum <- interaction(sex, intake, vr)
  x <- standLRT - mean(standLRT)
})
near <- list(theta = c(0.05, 0.03, 0.02))
main <- "(sex + intake + vr) * x"
case("slope-gaussian", "normexam ~ x + (1 + x | stratum)", main, exam, reml = TRUE, start = near)
case("slope-binary", "I(normexam > 0) ~ x + (1 + x | stratum)", main, exam, binomial, start = near)

psid <- within(shipped("psid"), {
  schooling <- cut(education, c(0, 11, 12, 15, 17))
  stratum <- interaction(gender, ethnicity, schooling)
  person <- id
  t <- year - 1976
})
main <- "gender + ethnicity + schooling"
case("two-contexts", "log(wage) ~ (1 | stratum) + (1 | id) + (1 | year)", main, psid, contexts = c("id", "year"))
case(
  "growth-quadratic", "log(wage) ~ t + I(t^2) + (t + I(t^2) | stratum) + (t + I(t^2) | person)",
  sprintf("(%s) * (t + I(t^2))", main), subset(psid, t <= 2 + id %% 7), reml = TRUE
)

if (length(path <- commandArgs(TRUE))) {
  long <- within(read.csv(path), {
    stratum <- interaction(gender, ethnicity, education)
    person <- id
  })
  case(
    "growth-binary", "low_wellbeing ~ wave + (wave | stratum) + (wave | person)",
    "(gender + ethnicity + education) * wave", long, binomial
  )
}
case(
  "growth-poisson", "I(52 - weeks) ~ t + (t | stratum) + (t | person)", sprintf("(%s) * t", main),
  subset(psid, id <= 300), poisson
)

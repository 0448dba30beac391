# Writes reference.json and imputations.csv.gz. Run it in this folder; it needs lme4, glmmTMB, survival,
# mice and jsonlite. The imputations are of the shipped table acs, whose credit and terms they share.
suppressMessages({library(lme4); library(glmmTMB); library(survival); library(mice)})
shipped <- function(name) read.csv(sprintf("../../../../suite/datasets/tables/%s.csv.gz", name), stringsAsFactors = TRUE)
nmes <- shipped("nmes"); nhefs <- shipped("nhefs"); psid <- shipped("psid"); acs <- shipped("acs")
nmes$stratum <- with(nmes, paste(gender, afam, insurance, region, sep = " × "))
nhefs$stratum <- with(nhefs, paste(sex, race, education, sep = " × "))
main <- "gender + afam + insurance + region"
model <- function(text, ...) as.formula(paste(sprintf(text, ...), "+ (1 | stratum)"))
row <- function(table, name) unname(table[name, 1:2])
of_tmb <- function(fit, name) list(
  var = VarCorr(fit)$cond$stratum[1], loglik = c(logLik(fit)), coefficient = row(coef(summary(fit))$cond, name), theta = sigma(fit)
)
found <- list(versions = sapply(c("lme4", "glmmTMB", "survival", "mice"), function(p) format(packageVersion(p)), simplify = FALSE))

spread <- function(terms, ...) glmmTMB(model("income ~ %s", terms), nmes, dispformula = as.formula(paste("~", main)), ...)
null <- spread("school")
# This release of glmmTMB models the log of the variance.
log_variance <- model.matrix(as.formula(paste("~", main)), nmes) %*% fixef(null)$disp
found$dispersion <- list(
  null = of_tmb(null, "school")[1:3], adjusted = of_tmb(spread(paste("school +", main)), "school")[1:3],
  reml = of_tmb(spread("school", REML = TRUE), "school")[c(1, 3)], mean_variance = mean(exp(log_variance)),
  sd = as.list(tapply(exp(log_variance / 2), nmes$stratum, mean)), afam = row(coef(summary(null))$disp, "afamyes") / 2
)

some <- subset(nmes, visits > 0)
for (name in c("poisson", "nbinom2")) {
  fit <- glmmTMB(model("visits ~ chronic"), nmes, ziformula = model("~ chronic"), family = get(paste0("truncated_", name)))
  found[[paste0("hurdle_", name)]] <- c(of_tmb(fit, "chronic"), list(
    var_any = VarCorr(fit)$zi$stratum[1], any = row(coef(summary(fit))$zi, "chronic"),
    mean = as.list(tapply(
      {mu <- exp(predict(fit, type = "link")); zero <- if (name == "poisson") exp(-mu) else dnbinom(0, mu = mu, size = sigma(fit))
       (1 - predict(fit, type = "zprob")) * mu / (1 - zero)}, nmes$stratum, mean
    ))
  ))
}
any <- glmer(model("I(visits > 0) ~ chronic"), nmes, family = binomial)
amount <- lmer(model("log(visits) ~ chronic"), some, REML = FALSE)
expected <- exp(predict(amount, nmes, allow.new.levels = TRUE) + sigma(amount)^2 / 2)
found$hurdle_lognormal <- list(
  var = VarCorr(amount)$stratum[1], coefficient = row(coef(summary(amount)), "chronic"),
  mean = as.list(tapply(fitted(any) * expected, nmes$stratum, mean)),
  among_those_with_any = as.list(tapply(expected[nmes$visits > 0], some$stratum, mean))
)

piecewise <- function(data, outcome, cuts, terms) {
  split <- survSplit(as.formula(paste(outcome, "~ .")), data, cut = cuts, episode = "k", start = "from", end = "to")
  glmer(model("death ~ 0 + factor(k) + offset(log(to - from)) + %s", terms), split, family = poisson,
        control = glmerControl("bobyqa"))
}
nhefs$decades <- nhefs$age / 10 - 4.4
fit <- piecewise(nhefs, "Surv(months, death)", c(30, 60, 90), "decades")
score <- nhefs$decades * fixef(fit)["decades"] + ranef(fit)$stratum[nhefs$stratum, 1]
curve <- function(lengths) as.list(tapply(exp(-exp(score) * sum(exp(fixef(fit)[1:4]) * lengths)), nhefs$stratum, mean))
km <- summary(survfit(Surv(months, death) ~ stratum, nhefs), times = 100, extend = TRUE)
C <- concordance(Surv(months, death) ~ score, nhefs, reverse = TRUE)
split <- survSplit(Surv(months, death) ~ ., nhefs, cut = c(30, 60, 90), episode = "k")
terms <- c("decades", "sex", "race", "education")
fixed <- glm(death ~ factor(k) + decades + sex + race + education, poisson, split, offset = log(months - tstart))
rao <- function(term) anova(fixed, update(fixed, paste(". ~ . +", paste0(term, ":k", collapse = "+"))), test = "Rao")$Rao[2]
found$survival <- list(
  var = VarCorr(fit)$stratum[1], coefficient = row(coef(summary(fit)), "decades"), at_45 = curve(c(30, 15, 0, 0)),
  at_100 = curve(c(30, 30, 30, 10)), kaplan_meier = setNames(as.list(1 - km$surv), sub("stratum=", "", km$strata)),
  c_index = C$concordance, rao = unname(c(sapply(terms, rao), rao(terms)))
)
nhefs$from <- nhefs$age + 11; nhefs$to <- nhefs$from + nhefs$months / 12
fit <- piecewise(nhefs, "Surv(from, to, death)", c(55, 65, 75), "I(smokeintensity / 10)")
C <- concordance(Surv(from, to, death) ~ smokeintensity, nhefs, reverse = TRUE)
km <- summary(survfit(Surv(from, to, death) ~ 1, nhefs), times = 70)
found$late_entry <- list(
  var = VarCorr(fit)$stratum[1], coefficient = row(coef(summary(fit)), "I(smokeintensity/10)"),
  c_of_smoking = c(C$concordance, sqrt(C$var)), kaplan_meier_at_70 = km$surv
)

psid$stratum <- with(psid, paste(gender, ethnicity, education > 12)); psid$t <- psid$year - min(psid$year)
for (name in c("sloped", "level")) {
  fit <- lmer(
    as.formula(sprintf("log(wage) ~ t + (t | id) + (%s | stratum)", if (name == "level") "1" else "t")), psid,
    control = lmerControl("bobyqa")
  )
  found[[paste0("growth_", name)]] <- list(stratum = I(diag(VarCorr(fit)$stratum)), person = diag(VarCorr(fit)$id), t = row(coef(summary(fit)), "t"))
}

work <- subset(acs, employment == "employed", c(time_to_work, hrs_work, age, gender, race, edu, married))
set.seed(1); work$hrs_work[runif(nrow(work)) < 0.25] <- NA; work$race[runif(nrow(work)) < 0.1] <- NA
imp <- mice(work, m = 5, seed = 1, printFlag = FALSE)
write.csv(complete(imp, "long", include = TRUE), gzfile("imputations.csv.gz"), row.names = FALSE, na = "")
fits <- lapply(1:5, function(k) lmer(hrs_work ~ age + (1 | gender:race:edu:married), complete(imp, k)))
pooled <- function(name, df) {
  rules <- pool.scalar(sapply(fits, function(f) fixef(f)[name]), sapply(fits, function(f) vcov(f)[name, name]), n = df + 1, k = 1)
  with(rules, list(estimate = qbar, se = sqrt(t), df = df, fmi = fmi))
}
strata <- sapply(fits, ngrps); variances <- sapply(fits, function(f) as.data.frame(VarCorr(f))$vcov)
all_strata <- nrow(unique(complete(imp, "long")[c("gender", "race", "edu", "married")]))
found$imputed <- list(
  var = mean(variances[1, ]), vpc = mean(variances[1, ] / colSums(variances)), strata = unname(strata),
  age = pooled("age", nrow(work) - all_strata - 1), Intercept = pooled("(Intercept)", all_strata - 1)
)
jsonlite::write_json(found, "reference.json", auto_unbox = TRUE, digits = 8)

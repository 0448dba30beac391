# Figures for tests/suite/vaccine/test_other_programs.py and test_survival.py, from R's own packages.
# Rscript scripts/vaccine_reference.R > tests/suite/vaccine/vaccine_reference.json
library(survival)
library(metafor)
library(exact2x2)
library(PropCIs)

found <- list()
limits <- function(test) as.numeric(test$conf.int)

# Differences: the control's less the vaccinated's.
for (x in list(c(4, 24, 12, 28), c(0, 29, 5, 56), c(0, 10, 0, 20), c(9, 10, 3, 10), c(48, 80, 56, 70)))
  found[[paste("difference", paste(x, collapse = " "))]] <- limits(diffscoreci(x[3], x[4], x[1], x[2], 0.95))
for (x in list(c(2, 13, 26), c(0, 5, 12), c(7, 1, 21)))
  found[[paste("tango", paste(x, collapse = " "))]] <- limits(scoreci.mp(x[1], x[2], x[3], 0.95))
effective <- function(y, n) {
  p <- sum(y) / sum(n)
  c(sum(y), sum(n)) / (length(y) / (length(y) - 1) * sum((y - n * p)^2) / (p * (1 - p) * sum(n)))
}
v <- effective(c(1, 8, 9), c(10, 20, 15))
u <- effective(c(8, 8, 27), c(16, 10, 30))
found$`clustered difference` <- limits(diffscoreci(u[1], u[2], v[1], v[2], 2 * pnorm(qt(0.975, 4)) - 1))

# Rates, alone and in strata.
test <- poisson.test(c(3, 14), c(410, 380), r = 0.7, alternative = "less")
found$`rates exact` <- c(limits(poisson.test(c(3, 14), c(410, 380))), test$p.value)
test <- exactci::poisson.exact(c(3, 14), c(410, 380), r = 0.7, alternative = "less", midp = TRUE)
share <- function(tail) uniroot(function(p) pbinom(2, 17, p) + dbinom(3, 17, p) / 2 - tail, 0:1, tol = 1e-13)$root
found$`rates mid-p` <- c(sapply(c(0.975, 0.025), function(t) share(t) / (1 - share(t)) * 380 / 410), test$p.value)
rates <- data.frame(y = c(3, 9, 2, 11, 14, 9), t = c(210, 380, 95, 190, 150, 160), tx = rep(1:0, each = 3), site = factor(1:3))
fit <- with(rates, rma.mh(x1i = y[1:3], t1i = t[1:3], x2i = y[4:6], t2i = t[4:6], measure = "IRR"))
found$`rates mh` <- exp(c(fit$beta, fit$ci.lb, fit$ci.ub))
found$`rates mh difference` <- -as.numeric(with(rates, rma.mh(x1i = y[1:3], t1i = t[1:3], x2i = y[4:6], t2i = t[4:6], measure = "IRD"))$beta)
tight <- glm.control(1e-13)
full <- glm(y ~ tx + site + offset(log(t)), poisson, rates, control = tight)
null <- glm(y ~ site + offset(log(t * 0.7^tx)), poisson, rates, control = tight)
shifted <- update(null, . ~ . + tx)
found$`rates glm` <- c(exp(coef(full)["tx"]), sum(residuals(full, "pearson")^2), anova(null, shifted, test = "Rao")$Rao[2], deviance(null) - deviance(full))

# Odds ratios: vaccinated cases, unvaccinated cases, vaccinated controls, unvaccinated controls.
one <- matrix(c(4, 15, 21, 17), 2)
found$`odds exact` <- c(limits(exact2x2(one, tsmethod = "central")), fisher.test(one, or = 0.7, alternative = "less")$p.value)
found$`odds mid-p` <- c(limits(exact2x2(one, midp = TRUE)), exact2x2(one, or = 0.7, midp = TRUE, alternative = "less")$p.value)
strata <- array(c(4, 15, 21, 17, 2, 9, 30, 28, 11, 12, 14, 9), c(2, 2, 3))
fit <- rma.mh(ai = strata[1, 1, ], bi = strata[1, 2, ], ci = strata[2, 1, ], di = strata[2, 2, ], measure = "OR")
found$`odds mh` <- c(exp(c(fit$beta, fit$ci.lb, fit$ci.ub)), fit$TA, fit$TAp)
test <- mantelhaen.test(strata, exact = TRUE)
found$`odds strata exact` <- c(test$estimate, limits(test), mantelhaen.test(strata, exact = TRUE, alternative = "less")$p.value)
p <- sapply(c(0.7, seq(1, 1.03, 1e-3), seq(1.0225, 1.0226, 1e-6)), function(rho) uncondExact2x2(12, 28, 4, 24, parmtype = "ratio", nullparm = rho,
  alternative = "less", method = "score", control = ucControl(nPgrid = 500))$p.value)
found$`unconditional p` <- c(p[1:2], max(p[-1]))

# Times to an event. Months, rounded up, have many ties.
spells <- transform(cgd, tx = as.numeric(treat == "rIFN-g"), month = ceiling(tstop / 30))
first <- subset(spells, enum == 1)
tight <- coxph.control(eps = 1e-11)
wald <- function(fit) as.numeric(summary(fit)$conf.int[, c(1, 3, 4)])
found$`cox plain` <- wald(coxph(Surv(tstop, status) ~ tx, first, control = tight))
found$`cox tied` <- wald(tied <- coxph(Surv(month, status) ~ tx + strata(hos.cat), first, control = tight))
found$`cox tied clusters` <- wald(coxph(Surv(month, status) ~ tx + strata(sex) + cluster(center), first, control = tight))
found$`cox spells` <- wald(coxph(Surv(tstart, tstop, status) ~ tx + cluster(id), spells, control = tight))
found$`cox score` <- coxph(Surv(month, status) ~ tx + strata(hos.cat), first, init = log(0.7), iter.max = 0)$score
found$`cox trend` <- as.numeric(cox.zph(tied, transform = "identity")$table[1, c(1, 3)])
split <- survSplit(Surv(month, status) ~ tx + center, first, cut = c(3, 7), episode = "period", start = "from")
found$`cox periods` <- wald(coxph(Surv(from, month, status) ~ tx:strata(period) + cluster(center), split, control = tight))
days <- survSplit(Surv(month, status) ~ tx + center, first, cut = 1:12, start = "from")
ratio <- coef(coxph(Surv(month, status) ~ tx, first, control = tight))
both <- coxph(Surv(from, month, status) ~ tx + I(tx * month), days, init = c(ratio, 0), iter.max = 0, x = TRUE)
information <- solve(both$var)
scores <- rowsum(residuals(both, "score"), days$center) %*% c(-information[1, 2] / information[1, 1], 1)
found$`cox trend clusters` <- sum(scores) / sqrt(sum(scores^2))
curve <- function(fit) with(summary(fit, times = c(100, 250)), c(surv, lower, upper))
found$`curve plain` <- curve(survfit(Surv(tstop, status) ~ I(-tx), first, conf.type = "log-log"))
found$`curve clusters` <- curve(survfit(Surv(tstop, status) ~ I(-tx), first, cluster = center, conf.type = "log-log"))
found$`curve spells` <- curve(survfit(Surv(tstart, tstop, status) ~ I(-tx), spells, robust = FALSE, conf.type = "log-log"))

versions <- sapply(c("survival", "metafor", "exact2x2", "exactci", "PropCIs", "stats"), function(p) paste(p, packageVersion(p)))
rows <- sprintf(' "%s": [%s]', names(found), sapply(found, function(x) paste(signif(x, 10), collapse = ", ")))
cat("{\n", sprintf('"versions": "%s",\n', paste(versions, collapse = ", ")), paste(rows, collapse = ",\n"), "\n}\n", sep = "")

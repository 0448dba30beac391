# The R counterparts of more_models_speed.py: the null and the adjusted model by ML. Prints the seconds.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages({library(lme4); library(glmmTMB); library(survival); library(mice)})
d <- read.csv(arguments[2], stringsAsFactors = TRUE, check.names = FALSE)
d$stratum <- interaction(d$a, d$b, d$c, d$d, d$e, drop = TRUE)
main <- "a + b + c + d + e"
fixed <- c("smoker + region", paste("smoker + region +", main))
model <- function(left, terms) as.formula(paste(left, "~", terms, "+ (1 | stratum)"))

hurdle <- function(family) function(terms) {
  glmmTMB(model("y", terms), d, family = family, ziformula = model("", terms))
}
fits <- list(
  dimensions = function(terms) glmmTMB(model("y", terms), d, dispformula = as.formula(paste("~", main))),
  survival = function(terms) {
    # Adding up the split follow-up first is what makes lme4 quickest.
    split <- survSplit(Surv(time, y) ~ ., d, cut = c(2.5, 5, 7.5), episode = "interval")
    cells <- aggregate(cbind(y, at_risk = time - tstart) ~ interval + smoker + region + a + b + c + d + e + stratum, split, sum)
    glmer(model("y", paste("factor(interval) + offset(log(at_risk)) +", terms)), cells, family = poisson)
  },
  `hurdle-poisson` = hurdle(truncated_poisson),
  `hurdle-negbinomial` = hurdle(truncated_nbinom2),
  `hurdle-lognormal` = function(terms) {
    cells <- aggregate(cbind(some = y > 0, none = y == 0) ~ smoker + region + a + b + c + d + e + stratum, d, sum)
    glmer(model("cbind(some, none)", terms), cells, family = binomial)
    lmer(model("log(y)", terms), d[d$y > 0, ], REML = FALSE)
  },
  imputed = function(terms) {
    each <- lapply(split(d, d$.imp)[-1], function(one) lmer(model("y", terms), one, REML = FALSE))
    estimates <- sapply(each, fixef)
    variances <- sapply(each, function(fit) diag(as.matrix(vcov(fit))))
    lapply(seq_len(nrow(estimates)), function(k) pool.scalar(estimates[k, ], variances[k, ]))
  }
)
cat(system.time(suppressWarnings(suppressMessages(lapply(fixed, fits[[arguments[1]]]))))[["elapsed"]])

"""The works that a methods paragraph can cite."""

WORKS = {
    "Abril-Pla et al. 2023": "Abril-Pla O, Andreani V, Carroll C, et al. (2023). PyMC: a modern and "
    "comprehensive probabilistic programming framework in Python. PeerJ Computer Science 9:e1516.",
    "Austin 2017": "Austin PC (2017). A tutorial on multilevel survival analysis: methods, models and "
    "applications. International Statistical Review 85:185–203.",
    "Austin et al. 2017": "Austin PC, Wagner P, Merlo J (2017). The median hazard ratio: a useful measure of "
    "variance and general contextual effects in multilevel survival analysis. Statistics in Medicine "
    "36:928–938.",
    "Barnard and Rubin 1999": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple "
    "imputation. Biometrika 86:948–955.",
    "Bell et al. 2024": "Bell A, Evans C, Holman D, Leckie G (2024). Extending intersectional multilevel "
    "analysis of individual heterogeneity and discriminatory accuracy (MAIHDA) to study individual "
    "longitudinal trajectories, with application to mental health in the UK. Social Science & Medicine "
    "351:116955.",
    "Benjamini and Hochberg 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a "
    "practical and powerful approach to multiple testing. Journal of the Royal Statistical Society, Series B "
    "57:289–300.",
    "Berger and Boos 1994": "Berger RL, Boos DD (1994). P values maximized over a confidence set for the "
    "nuisance parameter. Journal of the American Statistical Association 89:1012–1016.",
    "Clopper and Pearson 1934": "Clopper CJ, Pearson ES (1934). The use of confidence or fiducial limits "
    "illustrated in the case of the binomial. Biometrika 26:404–413.",
    "Efron "
    "1977": "Efron B (1977). The efficiency of Cox's likelihood function for censored data. Journal of the "
    "American Statistical Association 72:557–565.",
    "Efron and Tibshirani 1993": "Efron B, Tibshirani RJ (1993). An Introduction to the Bootstrap. New York: "
    "Chapman and Hall.",
    "Evans et al. 2018": "Evans CR, Williams DR, Onnela JP, Subramanian SV (2018). A multilevel approach to "
    "modeling health inequalities at the intersection of multiple social identities. Social Science & "
    "Medicine 203:64–73.",
    "Evans et al. 2024": "Evans CR, Leckie G, Subramanian SV, Bell A, Merlo J (2024). A tutorial for "
    "conducting intersectional multilevel analysis of individual heterogeneity and discriminatory accuracy "
    "(MAIHDA). SSM – Population Health 26:101664.",
    "Farrington and Manning "
    "1990": "Farrington CP, Manning G (1990). Test statistics and sample size formulae "
    "for comparative binomial trials with null hypothesis of non-zero risk difference or non-unity relative "
    "risk. Statistics in Medicine 9:1447–1454.",
    "Gart and Nam 1988": "Gart JJ, Nam J (1988). Approximate interval estimation of the ratio of binomial "
    "parameters: a review and corrections for skewness. Biometrics 44:323–338.",
    "Grambsch and Therneau "
    "1994": "Grambsch PM, Therneau TM (1994). Proportional hazards tests and diagnostics "
    "based on weighted residuals. Biometrika 81:515–526.",
    "Greenland and Robins 1985": "Greenland S, Robins JM (1985). Estimation of a common effect parameter "
    "from sparse follow-up data. Biometrics 41:55–68.",
    "Harrell et al. 1982": "Harrell FE, Califf RM, Pryor DB, Lee KL, Rosati RA (1982). Evaluating the yield "
    "of medical tests. Journal of the American Medical Association 247:2543–2546.",
    "Hodges and Lehmann 1963": "Hodges JL, Lehmann EL (1963). Estimates of location based on rank tests. "
    "Annals of Mathematical Statistics 34:598–611.",
    "Hoffman and Gelman 2014": "Hoffman MD, Gelman A (2014). The No-U-Turn sampler: adaptively setting path "
    "lengths in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15:1593–1623.",
    "Kass and Steffey 1989": "Kass RE, Steffey D (1989). Approximate Bayesian inference in conditionally "
    "independent hierarchical models (parametric empirical Bayes models). Journal of the American "
    "Statistical Association 84:717–726.",
    "Katz et al. 1978": "Katz D, Baptista J, Azen SP, Pike MC (1978). Obtaining confidence intervals for the "
    "risk ratio in cohort studies. Biometrics 34:469–474.",
    "Koopman 1984": "Koopman PAR (1984). Confidence intervals for the ratio of two binomial proportions. "
    "Biometrics 40:513–517.",
    "Lancaster 1961": "Lancaster HO (1961). Significance tests in discrete distributions. Journal of the "
    "American Statistical Association 56:223–234.",
    "Larsen and Merlo 2005": "Larsen K, Merlo J (2005). Appropriate assessment of neighborhood effects on "
    "individual health: integrating random and fixed effects in multilevel logistic regression. American "
    "Journal of Epidemiology 161:81–88.",
    "Lin and Wei 1989": "Lin DY, Wei LJ (1989). The robust inference for the Cox proportional hazards model. "
    "Journal of the American Statistical Association 84:1074–1078.",
    "Merlo 2018": "Merlo J (2018). Multilevel analysis of individual heterogeneity and discriminatory "
    "accuracy (MAIHDA) within an intersectional framework. Social Science & Medicine 203:74–80.",
    "Miettinen and Nurminen 1985": "Miettinen O, Nurminen M (1985). Comparative analysis of two rates. "
    "Statistics in Medicine 4:213–226.",
    "Morris et al. 2019": "Morris TP, White IR, Crowther MJ (2019). Using simulation studies to evaluate "
    "statistical methods. Statistics in Medicine 38:2074–2102.",
    "Mullahy 1986": "Mullahy J (1986). Specification and testing of some modified count data models. Journal "
    "of Econometrics 33:341–365.",
    "Patterson and Thompson 1971": "Patterson HD, Thompson R (1971). Recovery of inter-block information "
    "when block sizes are unequal. Biometrika 58:545–554.",
    "Rao and Scott 1992": "Rao JNK, Scott AJ (1992). A simple method for the analysis of clustered binary "
    "data. Biometrics 48:577–585.",
    "Rao and Wu 1988": "Rao JNK, Wu CFJ (1988). Resampling inference with complex survey data. Journal of "
    "the American Statistical Association 83:231–241.",
    "Robins et al. "
    "1986": "Robins J, Breslow N, Greenland S (1986). Estimators of the Mantel-Haenszel variance "
    "consistent in both sparse data and large-strata limiting models. Biometrics 42:311–323.",
    "Royall 1997": "Royall RM (1997). Statistical Evidence: A Likelihood Paradigm. London: Chapman and Hall.",
    "Rubin 1981": "Rubin DB (1981). The Bayesian bootstrap. Annals of Statistics 9:130–134.",
    "Rubin 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. New York: Wiley.",
    "Shapley 1953": "Shapley LS (1953). A value for n-person games. In Contributions to the Theory of Games "
    "II, 307–317. Princeton University Press.",
    "Siev 2005": "Siev D (2005). An estimator of intervention effect on disease severity. Journal of Modern "
    "Applied Statistical Methods 4:500–508.",
    "Tang et al. 2003": "Tang NS, Tang ML, Chan ISF (2003). On tests of equivalence via non-unity relative "
    "risk for matched-pair design. Statistics in Medicine 22:1217–1233.",
    "Tango 1998": "Tango T (1998). Equivalence test and confidence interval for the difference in "
    "proportions for the paired-sample design. Statistics in Medicine 17:891–908.",
    "Vehtari et al. 2017": "Vehtari A, Gelman A, Gabry J (2017). Practical Bayesian model evaluation using "
    "leave-one-out cross-validation and WAIC. Statistics and Computing 27:1413–1432.",
    "Vehtari et al. 2021": "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of MCMC. "
    "Bayesian Analysis 16:667–718.",
    "Wedderburn 1974": "Wedderburn RWM (1974). Quasi-likelihood functions, generalized linear models, and "
    "the Gauss-Newton method. Biometrika 61:439–447.",
    "Williams 1982": "Williams DA (1982). Extra-binomial variation in logistic linear models. Applied "
    "Statistics 31:144–148.",
}


def cite(*works: str) -> str:
    """``(Evans et al. 2018; Merlo 2018)``."""
    if unknown := set(works) - set(WORKS):
        raise KeyError(unknown)
    return f"({'; '.join(works)})"


def cited_in(text: str) -> list[str]:
    """The full references of the works that a text cites."""
    return [reference for work, reference in WORKS.items() if work in text]

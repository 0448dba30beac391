"""The sample size and the power of a vaccine trial."""

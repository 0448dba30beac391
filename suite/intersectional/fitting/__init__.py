"""From a design to fitted models, by either engine."""

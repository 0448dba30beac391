"""Mixed models by ML and REML."""

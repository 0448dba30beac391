"""The prevented fraction from times to an event: one less the hazard ratio."""

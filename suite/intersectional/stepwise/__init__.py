"""The stepwise and the Shapley PCV."""

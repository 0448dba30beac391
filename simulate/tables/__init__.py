"""Random contingency tables, with and without clusters."""

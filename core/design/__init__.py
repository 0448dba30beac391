"""From a formula and a table to the analytic sample, fixed once and collapsed into cells."""

"""A table's columns, labels, dates, strata and nesting."""

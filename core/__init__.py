"""Files, formulas, strata, designs, estimands and results: what every engine builds on."""

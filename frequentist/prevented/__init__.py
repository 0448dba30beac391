"""Classical intervals for the prevented fraction, worked on the scale of the risk ratio ρ = 1 − PF."""

"""What the prevented and the mitigated fraction share."""

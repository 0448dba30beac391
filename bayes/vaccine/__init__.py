"""Posteriors of the prevented and the mitigated fraction."""

"""Vaccine efficacy: the prevented and the mitigated fraction."""

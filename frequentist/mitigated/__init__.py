"""The mitigated fraction's rank tables and their bootstrap."""

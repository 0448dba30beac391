"""The mitigated fraction and the Hodges-Lehmann shift."""

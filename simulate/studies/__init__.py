"""Simulation studies: how a method behaves where the truth is known."""

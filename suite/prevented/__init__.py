"""The prevented fraction."""

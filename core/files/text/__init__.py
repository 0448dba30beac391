"""Delimited text, and the decoding and parsing of cells that other formats share with it."""

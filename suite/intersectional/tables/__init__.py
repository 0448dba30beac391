"""The tables of a MAIHDA."""

"""The figures of a MAIHDA."""

"""What the report of a MAIHDA says."""

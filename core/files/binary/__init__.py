"""Excel, Stata, SPSS, SAS, R and Arrow files."""

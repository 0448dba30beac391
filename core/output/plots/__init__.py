"""The style of figures, and the marks and plots that all analyses share."""

"""Checks of a model's assumptions that every fit makes, and the notes that they give."""

"""The one kind of result that every analysis returns."""

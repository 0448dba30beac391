"""Tables as text, Word, LaTeX, Markdown and spreadsheets."""

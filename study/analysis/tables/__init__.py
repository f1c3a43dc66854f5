"""Statistics laid out as tables, and tables written as text, Markdown, LaTeX, CSV or JSON."""

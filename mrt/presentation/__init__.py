"""Tables, plots and documents, as text, HTML, LaTeX and files."""

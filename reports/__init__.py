"""Result files, terminal tables, figures and the HTML page."""

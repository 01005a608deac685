"""`report.html`: one page that works offline, and reads well without its script."""

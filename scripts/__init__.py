"""The command line and the thesis reproduction."""

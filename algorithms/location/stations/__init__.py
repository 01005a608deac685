"""The heuristics that choose stations and size them. Each plan that they propose is scored."""

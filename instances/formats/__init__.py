"""One reader for each format. Each turns its input into blocks, and judges no value."""

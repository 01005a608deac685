"""The command line, the thesis reproduction and the benchmarks."""

"""The upper level of `locate`: the sites, and the covering and `served` models on them."""

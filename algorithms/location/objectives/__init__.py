"""What a layout can be worth. A new objective is one class, and one line of `OBJECTIVES`."""

# The classes are named and not imported, so that the command line's help stays quick.
OBJECTIVES = {
    "link-flow": f"{__name__}.traffic:LinkFlow",
    "captured": f"{__name__}.traffic:Captured",
    "served": f"{__name__}.served:Served",
    "travel-time": f"{__name__}.traffic:TravelTime",
    "revenue": f"{__name__}.traffic:Revenue",
    "investment": f"{__name__}.investment:Investment",
}

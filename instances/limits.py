"""The sizes above which input is refused, before memory is spent on it."""

TEXT_BYTES = 512 << 20
"""Of a text file, and of a workbook once it is unpacked."""
BINARY_BYTES = 8 << 30
UNPACKED_BYTES = 2 << 30
"""Of a zipped GTFS feed."""
INCLUDE_DEPTH = 16
INCLUDED_FILES = 1000
SLOTS = 1440
CELLS = 50_000_000
"""Of any one matrix or sheet, and of classes by pairs, depots by sites and depots by slots."""
MAGNITUDE = 1e30
MAP_BYTES = 2 << 30
"""Of a GeoPackage, of each file of a shapefile, and of an OpenStreetMap file in XML."""
PBF_BYTES = 512 << 20
FEATURES = 5_000_000
"""Of one layer, and of the roads of an OpenStreetMap file."""
NEW_NODES = 1_000_000
"""That `candidate_spacing` may add."""

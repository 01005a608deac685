"""Roads and places from GIS files, OpenStreetMap and osmnx. Each gives a `Layer`."""

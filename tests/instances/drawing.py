"""Maps for the tests, written by hand or by geopandas."""

import json
import math
import warnings

from voltway.instances import load

KM_PER_DEGREE = 6371.0088 * math.pi / 180
A, B, C, D = (9.0, 48.0), (9.0, 48.1), (9.1, 48.1), (9.1, 48.0)


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def line(*points, **properties):
    return feature("LineString", points, **properties)


def point(at, **properties):
    return feature("Point", at, **properties)


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def save(path, *features, crs=4326, **options):
    """As geopandas writes them, in the format of the path's suffix."""
    import geopandas

    frame = geopandas.GeoDataFrame.from_features(features, crs=4326).to_crs(crs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on names that a shapefile cuts short
        frame.to_file(path, **options)
    return path


def read(*inputs, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return load(*inputs, **options)


def said(case):
    return "\n".join(case.input_warnings)

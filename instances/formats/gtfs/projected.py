"""gtfs-kit's lengths of trips, on which the fingerprints of stored cases depend.

It measures on a map projection, and takes the whole shape whenever it is in doubt. So a length
of its own stands only where matching the stops to the shape confirms it.
"""

import numpy as np
import pandas as pd

from voltway.instances.decoding import needs_extra
from voltway.instances.shapes import Lines

_PROJECTION_ERROR = 0.01
_TURNING_KM = 0.5
"""A shape often runs a little past the last stop, to where the bus turns."""


def refined(
    km: pd.Series,
    trips: pd.DataFrame,
    calls: pd.DataFrame,
    stops: pd.DataFrame,
    shapes: pd.DataFrame,
) -> pd.Series:
    """The `km` of some trips, with gtfs-kit's in their place where the two agree.

    The calls and the shapes are sorted by their ids and sequence numbers.
    """
    shapes = shapes[shapes.duplicated("shape_id", keep=False)]
    lat, lon = (np.append(stops[f"stop_{x}"], shapes[f"shape_pt_{x}"]) for x in ("lat", "lon"))
    if km.empty or np.abs(lat).max() > 80 or np.ptp(lon) > 60:  # no one projection holds them
        return km
    try:
        import gtfs_kit
    except ImportError:
        raise needs_extra("Measuring a GTFS feed's shapes", "gtfs") from None

    # Its length depends only on the shape and the two ends, so one trip stands for its like.
    trips = trips.loc[km.index]
    by_trip = calls[calls["trip_id"].isin(trips.index)].groupby("trip_id")
    kinds = [trips["shape_id"], by_trip["stop_id"].first(), by_trip["stop_id"].last()]
    sample = trips.index.to_series().groupby(kinds).transform("first")
    calls = calls.loc[calls["trip_id"].isin(sample), ["trip_id", "stop_id"]]
    feed = gtfs_kit.Feed(
        dist_units="km",
        routes=trips[["route_id"]].drop_duplicates().assign(route_short_name="", route_type=3),
        trips=trips.loc[sample.unique()].rename_axis("trip_id").reset_index(),
        stop_times=calls.assign(stop_sequence=range(len(calls)), departure_time="00:00:00"),
        stops=stops.reset_index(),
        shapes=shapes,
    )
    stats = feed.compute_trip_stats(compute_dist_from_shapes=True)
    theirs = sample.map(stats.set_index("trip_id")["distance"]).astype(float)
    by_shape = shapes.groupby("shape_id").size()
    lines = Lines.of(shapes[["shape_pt_lon", "shape_pt_lat"]], by_shape.to_numpy())
    whole = trips["shape_id"].map(pd.Series(lines.km, by_shape.index))
    is_whole = (theirs - whole).abs() <= _PROJECTION_ERROR * whole
    allowed = _PROJECTION_ERROR * km + is_whole * np.minimum(_TURNING_KM, km / 10)
    return theirs.where((theirs - km).abs() <= allowed, km)

"""From a street map, a GTFS feed, zones and trips to an instance."""

from kimpl.preparation.pipeline import prepare

__all__ = ["prepare"]

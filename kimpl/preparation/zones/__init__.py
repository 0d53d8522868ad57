"""A study's zones, from a map or a table of points."""

from kimpl.preparation.zones.reading import Zones, ZonesSection, read_zones

__all__ = ["Zones", "ZonesSection", "read_zones"]

"""From GTFS feeds to stations, lines and each pair's transit path."""

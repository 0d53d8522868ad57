"""From a street map or a model network to roads, road routes and walks."""

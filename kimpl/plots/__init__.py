"""Tidy frames as figures, and the means to show and save them in a chapter."""

"""The book's experiments, as tidy frames."""

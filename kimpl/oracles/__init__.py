"""The three optimisations: the social target, and each operator's best response to it."""

"""Choosing every line's frequency: a bound for any box of choices, and a branch and bound over boxes."""

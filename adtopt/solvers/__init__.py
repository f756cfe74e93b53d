"""One interface over every solver. Nothing here knows about degradation."""

"""Plans as data: reading them, checking them, and what to doubt about them."""

"""What several design problems have in common."""

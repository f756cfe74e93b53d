"""Pictures and HTML pages of any result."""

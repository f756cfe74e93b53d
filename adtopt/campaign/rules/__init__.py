"""An analyst's own rows and objective over the names of a campaign's block."""

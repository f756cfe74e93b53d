"""Whether to accelerate at all (Hong and Ye 2017)."""

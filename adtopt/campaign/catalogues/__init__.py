"""The plans of each kind of test, as a campaign asks for them."""

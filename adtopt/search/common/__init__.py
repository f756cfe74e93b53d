"""What every engine uses: a tree, an incumbent, propagation of bounds, and the tuning."""

"""What every engine uses, the campaign's too: the open nodes of a tree, and the incumbent."""

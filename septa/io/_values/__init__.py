"""Text, numbers, units and keys, as people write them."""

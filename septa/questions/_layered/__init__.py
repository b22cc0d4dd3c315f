"""Every question on a stack of layers, reduced to the few problems of a `Method`."""

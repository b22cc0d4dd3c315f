"""What everything else rests on: errors, limits, checks of input, names and dimensions."""

"""`verify`, `check` and the assertions: references, judged and reported."""

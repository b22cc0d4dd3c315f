"""Many cases, in parallel and resumably."""

"""Fields, stationary and in time, from the resolvent; and waves, from the modes."""

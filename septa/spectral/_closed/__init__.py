"""Regular stacks in closed form. They use none of the general solver, so they can witness it."""

"""Long-run numerics, on arrays. `routes.solve` is the way in."""

"""From a run to its numbers. `routes` has the table, `solution` the long run, `curves` the rest."""

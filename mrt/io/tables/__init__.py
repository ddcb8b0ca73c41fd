"""Tables from files and frames: `reading` gives any table's cells, and `models` makes a graph."""

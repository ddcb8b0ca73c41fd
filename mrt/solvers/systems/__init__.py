"""Systems of components: independent parts solved apart, and large ones cut down to size."""

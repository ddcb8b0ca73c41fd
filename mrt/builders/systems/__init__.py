"""Systems of components: their description, its check, and the rules that unfold it."""

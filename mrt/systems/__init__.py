"""Systems of components: description, rules and unfolding; features and standby; parts."""

"""From uncertain parameters to uncertain measures."""

"""What users get back: results keyed by state and measure, with their method and error."""

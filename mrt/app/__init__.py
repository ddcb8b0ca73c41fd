"""The page of `mrt open`. The browser holds the model's text; the server keeps no model."""

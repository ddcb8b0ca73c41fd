"""Results for people and other tools: tables, plots, diagrams, formulas and reports."""

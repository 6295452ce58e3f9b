"""From estimates to tables, plots and files."""

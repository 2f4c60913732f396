"""Finding the table in a grid, from samples of its rows: its extent, headings and dates."""

"""Users' CSV, TSV and xlsx files. What is ambiguous is refused by file and row, never guessed."""

"""Which of a case's questions a table of results answers, row by row."""

"""The ways in which copies differ, called carriers: marks, pseudonyms and the order of rows."""

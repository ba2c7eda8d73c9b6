"""What a matrix can withstand: the recovery condition, protected unknowns, and advice."""

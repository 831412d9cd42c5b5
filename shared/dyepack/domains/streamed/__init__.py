"""Tables that are too large to hold. A keyed sample of the rows is held, and takes all marks."""

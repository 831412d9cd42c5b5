"""Which of many files are leaks at all: a cheap filter, then a full trace of what passes."""

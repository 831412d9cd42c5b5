"""What may change in each kind of data: tables, sequences, genotypes and locations."""

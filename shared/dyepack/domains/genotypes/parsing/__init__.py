"""Parse cells of text into genotypes, ids and loci, whatever the format."""

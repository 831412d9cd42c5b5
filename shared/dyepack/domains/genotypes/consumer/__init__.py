"""Tables with a row for each SNP, as consumer DNA tests and Illumina write them."""

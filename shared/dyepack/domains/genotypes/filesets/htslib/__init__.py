"""BCF, and VCF that is too large to hold. Both are marked as the text of a VCF."""

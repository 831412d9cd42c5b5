"""The genotypes that the demo and the evaluation run on. CREDIT.md gives their source."""

from pathlib import Path

CEU_VCF = Path(__file__).with_name("ceu99_chr20_7690.vcf.gz")

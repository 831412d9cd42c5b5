"""The layouts of datasets of genotypes. They load no JIT."""

from dyepack.domains.genotypes.consumer.layout import ConsumerLayout, ReportLayout
from dyepack.domains.genotypes.filesets.large.layouts import LAYOUTS as FILESET_LAYOUTS
from dyepack.domains.genotypes.variants.layout import GenotypeLayout
from dyepack.domains.genotypes.vcf.layout import VcfLayout

__all__ = ["LAYOUTS", "ConsumerLayout", "GenotypeLayout", "ReportLayout", "VcfLayout"]

LAYOUTS = (VcfLayout, ConsumerLayout, ReportLayout, *FILESET_LAYOUTS)

"""Several studies of one trait, pooled SNP by SNP."""

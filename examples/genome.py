"""Simulated genome-wide files: two studies in different formats, and a reference panel.

The true odds ratio is 1.5 per unit of the exposure. Variants come in blocks of ten that are in LD
with the block's first. Some blocks affect the exposure, and a fifth of those the outcome directly.
"""

import gzip

import numpy as np
import pandas as pd
from scipy.special import ndtr

BLOCK, PEOPLE, CHROMOSOMES = 10, 500, 20
# The share of haplotypes on which a variant copies the block's first, which is their correlation.
COPIED = np.array([1, 0.97, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3])


def write_files(folder, n_rows=20_000, n_signals=100, seed=0):
    """Write exposure.tsv.gz (GWAS-SSF), outcome.tsv.gz (FinnGen), and panel.bed, .bim and .fam."""
    rng = np.random.default_rng(seed)
    (folder / "panel.fam").write_text("".join(f"0 p{j} 0 0 0 -9\n" for j in range(PEOPLE)))
    with (
        gzip.open(folder / "exposure.tsv.gz", "wt", compresslevel=4) as exposure,
        gzip.open(folder / "outcome.tsv.gz", "wt", compresslevel=4) as outcome,
        (folder / "panel.bim").open("w") as bim,
        (folder / "panel.bed").open("wb") as bed,
    ):
        bed.write(bytes([0x6C, 0x1B, 1]))
        for name in range(1, CHROMOSOMES + 1):
            size = n_rows // CHROMOSOMES // BLOCK
            variants, packed = chromosome(rng, name, size, n_signals // CHROMOSOMES)
            options = {"sep": "\t", "index": False, "float_format": "%.4g"}
            as_ssf(variants).to_csv(exposure, header=name == 1, **options)
            found = variants[rng.random(len(variants)) > 0.03]
            as_finngen(found).to_csv(outcome, header=name == 1, **options)
            columns = ["chr", "rsid", "cm", "pos", "alt", "ref"]
            variants.assign(cm=0)[columns].to_csv(bim, header=False, **options)
            bed.write(packed)


def chromosome(rng, name, n_blocks, n_signals):
    frequency, shape = rng.uniform(0.1, 0.9, (n_blocks, 1)), (n_blocks, BLOCK)
    error = 1 / np.sqrt(4e5 * frequency * (1 - frequency))
    signals = np.linspace(0, n_blocks, n_signals, endpoint=False, dtype=int)
    strength, direct = np.zeros((2, n_blocks, 1))
    strength[signals, 0] = rng.choice([-1, 1], n_signals) * (6 + rng.exponential(4, n_signals))
    direct[signals[::5]] = np.sign(strength[signals[::5]]) * rng.uniform(8, 16)

    def noise():
        return COPIED * rng.normal(size=(n_blocks, 1)) + np.sqrt(1 - COPIED**2) * rng.normal(
            size=shape
        )

    starts = 10_000 + np.arange(n_blocks) * (240_000_000 // n_blocks)
    values = {
        "chr": name,
        "pos": starts[:, None] + 300 * np.arange(BLOCK),
        "frequency": frequency,
        "beta_x": error * (strength * COPIED + noise()),
        "se_x": error,
        "beta_y": error * ((np.log(1.5) * strength + direct) * COPIED + 1.5 * noise()),
        "se_y": 1.5 * error,
    }
    variants = pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in values.items()})
    variants["rsid"] = "rs" + (name * 10**7 + variants.index).astype(str)
    pairs = (
        rng.choice(["AG", "CT", "GA", "TC", "AC", "AT"], len(variants)).view("U1").reshape(-1, 2)
    )

    # Only the signals' genotypes are ever read, so the other blocks share theirs.
    kinds = [genotypes(rng, f) for f in [0.5, *frequency[signals, 0]]]
    which = np.zeros(n_blocks, dtype=int)
    which[signals] = np.arange(1, n_signals + 1)
    return variants.assign(ref=pairs[:, 0], alt=pairs[:, 1]), np.array(kinds)[which].tobytes()


def genotypes(rng, frequency):
    """A block in PLINK 1's packing: two bits a person, and 0 for two copies of the first allele."""
    own = rng.random((BLOCK, 2, PEOPLE)) < frequency
    copies = np.where(rng.random(own.shape) < COPIED[:, None, None], own[0], own).sum(axis=1)
    codes = np.array([3, 2, 0])[copies].reshape(BLOCK, -1, 4)
    return (codes @ [1, 4, 16, 64]).astype(np.uint8)


def as_ssf(v):
    return pd.DataFrame(
        {
            "chromosome": v["chr"],
            "base_pair_location": v["pos"],
            "effect_allele": v["alt"],
            "other_allele": v["ref"],
            "beta": v["beta_x"],
            "standard_error": v["se_x"],
            "effect_allele_frequency": v["frequency"],
            "p_value": 2 * ndtr(-np.abs(v["beta_x"] / v["se_x"])),
            "rsid": v["rsid"],
            "n": 200_000,
        }
    )


def as_finngen(v):
    p = 2 * ndtr(-np.abs(v["beta_y"] / v["se_y"]))
    names = {
        "chr": "#chrom",
        "rsid": "rsids",
        "beta_y": "beta",
        "se_y": "sebeta",
        "frequency": "af_alt",
    }
    table = v[["chr", "pos", "ref", "alt", "rsid", "beta_y", "se_y", "frequency"]].rename(
        columns=names
    )
    return table.assign(pval=p, mlogp=-np.log10(np.maximum(p, 1e-300)), af_alt_cases=v["frequency"])

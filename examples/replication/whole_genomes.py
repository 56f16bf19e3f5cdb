"""Pairs of genome-wide studies: 10,000 independent blocks of 24 SNPs in LD, as z scores."""

from dataclasses import dataclass

import numpy as np

SHAPE = 5, 2000, 24
_STEPS = np.abs(np.arange(24)[:, None] - np.arange(24))
SPARSE, DENSE = (0.3, 0.6, 0.8, 0.9, 0.95), (0.9, 0.97, 0.98, 0.99, 0.995)


@dataclass(frozen=True)
class Genome:
    """``own`` has the variance from sparse effects on the exposure, the outcome and a confounder.

    ``back`` is the outcome's effect on the exposure, and ``overlap`` the errors' correlation.
    ``diffuse`` is variance from tiny effects of all SNPs on both traits, and ``stratified`` is
    variance that both studies' z scores share. ``neighbours`` is r for each fifth of the blocks.
    """

    effect: float = 0.0
    own: tuple = (0.25, 0.1, 0)
    sizes: tuple = (3e5, 3e5)
    back: float = 0.0
    overlap: float = 0.0
    diffuse: float = 0.0
    stratified: float = 0.0
    neighbours: tuple = SPARSE

    @property
    def ld(self):
        return np.array(self.neighbours)[:, None, None] ** _STEPS

    def z_scores(self, rng):
        """Indexed by trait, block and SNP."""
        effects = np.zeros((3, np.prod(SHAPE)))
        for row, variance, share in zip(effects, self.own, (0.03, 0.03, 0.0075), strict=True):
            causal = rng.choice(len(row), rng.binomial(len(row), share), replace=False)
            sizes = rng.normal(size=len(causal)) * np.where(
                rng.random(len(causal)) < 0.03, 10**0.5, 1
            )
            row[causal] = sizes * np.sqrt(variance / (sizes @ sizes))
        direct = np.array([[1, 0, 1], [0, 1, 0.6]]) @ effects
        if self.diffuse:
            direct += _correlated(rng, 0.5) * np.sqrt(self.diffuse / effects.shape[1])
        total = np.linalg.inv([[1, -self.back], [-self.effect, 1]]) @ direct
        signal = (np.sqrt(self.sizes)[:, None] * total).reshape(2, *SHAPE) @ self.ld
        noise = _correlated(rng, self.overlap)
        if self.stratified:
            noise += rng.normal(0, self.stratified**0.5, noise.shape[1])
        noise = noise.reshape(2, *SHAPE) @ np.linalg.cholesky(self.ld).swapaxes(1, 2)
        return (signal + noise).reshape(2, -1, SHAPE[-1])


def _correlated(rng, correlation):
    root = np.linalg.cholesky([[1, correlation], [correlation, 1]])
    return root @ rng.normal(size=(2, np.prod(SHAPE)))


GENOMES = {
    "all valid": Genome(0.3, (0.25, 0, 0)),
    "smaller exposure study": Genome(0.3, (0.25, 0, 0), (1e5, 3e5)),
    "polygenic outcome": Genome(0.3, (0.25, 0.2, 0)),
    "overlap": Genome(0.3, overlap=0.5),
    "overlap, no effect": Genome(overlap=0.4),
    "overlap, no effect, smaller studies": Genome(sizes=(1e5, 1e5), overlap=0.4),
    "a trait on itself": Genome(1, (0.25, 0, 0), (1.5e5, 1.5e5)),
    "reverse causation": Genome(own=(0.15, 0.25, 0), back=0.4),
    "heritable confounder": Genome(own=(0.25, 0.1, 0.04)),
    "diffuse shared effects": Genome(own=(0.15, 0.05, 0), diffuse=0.12),
    "stratification": Genome(own=(0.15, 0.1, 0), sizes=(2e5, 2e5), stratified=0.2),
    "biobank": Genome(0.3, (0.25, 0, 0), (7e5, 7e5)),
    "biobank, dense LD": Genome(0.3, (0.25, 0, 0), (5e5, 5e5), neighbours=DENSE),
    "the same with overlap, no effect": Genome(
        0, (0.25, 0.05, 0), (5e5, 5e5), overlap=0.5, neighbours=DENSE
    ),
}

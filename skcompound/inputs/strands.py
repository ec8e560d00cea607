"""Choose among STAR's three counts of each gene, by how the libraries were prepared."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcompound.exceptions import caution, listing
from skcompound.inputs.non_measurements import tally_rows
from skcompound.numerics.arrays import Floats

# A stranded library has over 90% of its reads on one strand, and an unstranded one has half.
_STRANDED, _UNSTRANDED = 0.8, 0.6
_KINDS = ("unstranded", "forward-stranded", "reverse-stranded")


def choose_strand(counts: Floats, ids: pd.Index, names: Sequence[str]) -> tuple[int, str]:
    """Which to use of `counts`, of shape (3, n_samples, n_genes), and a sentence on why."""
    is_gene = np.ones(len(ids))
    is_gene[tally_rows(ids)] = 0
    forward, reverse = counts[1:] @ is_gene
    # A sample without reads says nothing, and is refused later.
    has_reads = forward + reverse > 0
    if not has_reads.any():
        return 0, "STAR's column 2 (unstranded) was used, since the others have no reads."
    shares = forward[has_reads] / (forward + reverse)[has_reads]
    kinds = np.select([shares >= _STRANDED, shares <= 1 - _STRANDED], [1, 2], 0)
    chosen = int(kinds[0]) if np.all(kinds == kinds[0]) else 0
    own = 1 - shares if chosen == 2 else shares
    spread = " to ".join(dict.fromkeys([f"{own.min():.0%}", f"{own.max():.0%}"]))
    finding = f"{spread} of the reads in genes are on the {'reverse' if chosen == 2 else 'forward'}"
    if len(set(kinds)) > 1:
        samples = np.array(names)[has_reads]
        groups = (f"{listing(samples[kinds == at], 4)} {_KINDS[at]}" for at in np.unique(kinds))
        caution(
            f"The libraries were not prepared alike: STAR's counts show {'; '.join(groups)}. The "
            "unstranded counts were used for all. Adjust for the kind of library, as for a batch."
        )
    elif not chosen and np.any(np.maximum(shares, 1 - shares) > _UNSTRANDED):
        caution(
            f"The libraries are neither clearly stranded nor unstranded: {finding} strand. The "
            "unstranded counts were used. Check for genomic DNA, or a wrong annotation."
        )
    return chosen, f"STAR's column {chosen + 2} ({_KINDS[chosen]}) was used: {finding} strand."

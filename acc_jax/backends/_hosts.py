"""Share the samples among the processes of `jax.distributed`."""

import contextlib
from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import PyTree

from .._core._jax_internals import several_hosts


def my_share(samples: int) -> range:
    return _share(samples, jax.process_index())


def _share(samples: int, host: int) -> range:
    hosts = jax.process_count()
    return range(samples * host // hosts, samples * (host + 1) // hosts)


def gather(mine: PyTree, samples: int) -> PyTree:
    """Every host's share, in order, on every host."""
    if jax.process_count() == 1:
        return mine
    counts = [len(_share(samples, host)) for host in range(jax.process_count())]

    def join(rows: np.ndarray) -> np.ndarray:
        shares = np.asarray(
            several_hosts().process_allgather(np.resize(rows, (max(counts), *rows.shape[1:])))
        )
        return np.concatenate([share[:count] for share, count in zip(shares, counts, strict=True)])

    return jax.tree.map(join, mine)


@contextlib.contextmanager
def agreeing(fingerprint: str) -> Iterator[None]:
    """Wait for all hosts after the block. Each must come through it, with this fingerprint."""
    try:
        yield
    except ValueError:
        _all_have("-" * len(fingerprint))  # So that no other host waits for ever.
        raise
    if not _all_have(fingerprint):
        raise ValueError(
            "Every host must be given the same settings, but they differ, or another host could "
            "not use the checkpoint's folder."
        )


def _all_have(fingerprint: str) -> bool:
    if jax.process_count() == 1:
        return True
    everyone = np.asarray(
        several_hosts().process_allgather(np.frombuffer(fingerprint.encode(), np.uint8))
    )
    return bool((everyone == everyone[0]).all())

"""Independent random streams from one seed.

Each use has a name, which goes into the spawn key of a `SeedSequence`. A longer seed would not do:
``default_rng([seed, 0])`` is the same stream as ``default_rng(seed)``.
"""

import zlib

import numpy as np


def _sequence(seed: int, use: str, numbers: tuple[int, ...]) -> np.random.SeedSequence:
    # Two words for every number, so that no two keys run together.
    words = [word for number in numbers for word in divmod(int(number), 2**32)]
    return np.random.SeedSequence(seed, spawn_key=(zlib.crc32(use.encode()), *words))


def generator(seed: int, use: str, *numbers: int) -> np.random.Generator:
    """`numbers` tell apart the streams of one use."""
    return np.random.default_rng(_sequence(seed, use, numbers))


def derived(seed: int, use: str, *numbers: int) -> int:
    """A seed for the kernels, or for a part with several streams of its own."""
    return int(_sequence(seed, use, numbers).generate_state(1, np.uint64)[0])

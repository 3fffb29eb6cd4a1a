"""Chains side by side on threads. Each block of draws is saved as it ends, so a stopped run goes on from there."""

import hashlib
import io
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import loky
import numpy as np

from butterfish_sca.inference.nuts import SEGMENT_DRAWS, WARM_UP, ChainSegment, Nuts, State
from butterfish_sca.results.writing import write_file
from butterfish_sca.runtime.jobs import Compute

DIGEST_BYTES = 32  # a saved block starts with the SHA-256 of the rest


class Chains:
    """`count` chains. `identity` holds all that their draws depend on, beside the `seed`."""

    def __init__(self, sampler: Nuts, count: int, seed: int, identity: str, compute: Compute) -> None:
        self.sampler = sampler
        self.compute = compute
        self.identity = f"{identity} {seed}"
        self.states = [sampler.start(np.random.default_rng([seed, chain])) for chain in range(count)]
        self.blocks: list[list[ChainSegment]] = [[] for _ in range(count)]  # by chain
        self.n_resumed = 0  # draws that were read, and not made again

    def extend(self, n_draws: int) -> ChainSegment:
        """Run each chain until it has this many draws after its warm-up. Returns them, [chains, draws, ...]."""
        n_blocks = math.ceil((WARM_UP + n_draws) / SEGMENT_DRAWS)
        stop = threading.Event()
        progress_lock = threading.Lock()

        def run(chain: int) -> None:
            while len(self.blocks[chain]) < n_blocks and not stop.is_set():
                self._add_block(chain)
                if self.compute.progress:
                    with progress_lock:
                        self.compute.progress(
                            SEGMENT_DRAWS * sum(map(len, self.blocks)), SEGMENT_DRAWS * n_blocks * len(self.blocks)
                        )

        with ThreadPoolExecutor(self.compute.workers or loky.cpu_count()) as threads:
            try:
                list(threads.map(run, range(len(self.blocks))))
            finally:  # on Ctrl-C too
                stop.set()

        fields = []
        for name in ChainSegment._fields:
            by_chain = [np.concatenate([getattr(block, name) for block in blocks]) for blocks in self.blocks]
            fields.append(np.array(by_chain)[:, WARM_UP : WARM_UP + n_draws])
        return ChainSegment._make(fields)

    def _add_block(self, chain: int) -> None:
        """The chain's next block: from its checkpoint if there is one, and else by sampling."""
        name = hashlib.sha256(f"{self.identity} {chain} {len(self.blocks[chain])}".encode()).hexdigest()[:32]
        path = Path(self.compute.checkpoints, name) if self.compute.checkpoints else None
        saved = _read(path) if path else None
        if saved:
            self.n_resumed += SEGMENT_DRAWS
            self.states[chain], block = saved
        else:
            self.states[chain], block = self.sampler.advance(self.states[chain])
            if path:
                _write(path, self.states[chain], block)
        self.blocks[chain].append(block)


def _write(path: Path, state: State, block: ChainSegment) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, *block, *state)
    write_file(path, hashlib.sha256(buffer.getvalue()).digest() + buffer.getvalue())


def _read(path: Path) -> tuple[State, ChainSegment] | None:
    """None if it is missing or damaged."""
    stored = path.read_bytes() if path.is_file() else b""
    content = stored[DIGEST_BYTES:]
    if hashlib.sha256(content).digest() != stored[:DIGEST_BYTES]:
        return None
    arrays = list(np.load(io.BytesIO(content)).values())
    n_of_block = len(ChainSegment._fields)
    return arrays[n_of_block:], ChainSegment._make(arrays[:n_of_block])

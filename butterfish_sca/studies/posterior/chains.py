"""Chains side by side on threads. Each block of draws is saved as it ends, so a stopped run goes on from there."""

import hashlib
import io
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import loky
import numpy as np

from butterfish_sca.inference.nuts import BLOCK, WARM_UP, Block, Nuts, State
from butterfish_sca.results.writing import write_file
from butterfish_sca.runtime.jobs import Compute


class Chains:
    """`identity` holds all that the draws depend on, beside the seed."""

    def __init__(self, sampler: Nuts, count: int, seed: int, identity: str, compute: Compute) -> None:
        self.sampler, self.compute, self.identity = sampler, compute, f"{identity} {seed}"
        self.states = [sampler.start(np.random.default_rng([seed, chain])) for chain in range(count)]
        self.blocks: list[list[Block]] = [[] for _ in range(count)]
        self.resumed = 0  # draws

    def extend(self, draws: int) -> Block:
        """Run each chain until it has this many draws after its warm-up. Returns [chains, draws, ...]."""
        wanted, stop, lock = -(-(WARM_UP + draws) // BLOCK), threading.Event(), threading.Lock()

        def run(chain: int) -> None:
            while len(self.blocks[chain]) < wanted and not stop.is_set():
                self._next_block(chain)
                if self.compute.progress:
                    with lock:
                        self.compute.progress(BLOCK * sum(map(len, self.blocks)), BLOCK * wanted * len(self.blocks))

        with ThreadPoolExecutor(self.compute.workers or loky.cpu_count()) as threads:
            try:
                list(threads.map(run, range(len(self.blocks))))
            finally:  # on Ctrl-C too
                stop.set()
        whole = [map(np.concatenate, zip(*blocks, strict=True)) for blocks in self.blocks]
        return Block._make(np.array(each)[:, WARM_UP : WARM_UP + draws] for each in zip(*whole, strict=True))

    def _next_block(self, chain: int) -> None:
        name = hashlib.sha256(f"{self.identity} {chain} {len(self.blocks[chain])}".encode()).hexdigest()[:32]
        path = Path(self.compute.checkpoints, name) if self.compute.checkpoints else None
        if path and (saved := _read(path)):
            self.resumed += BLOCK
            self.states[chain], block = saved
        else:
            self.states[chain], block = self.sampler.advance(self.states[chain])
            if path:
                buffer = io.BytesIO()
                np.savez(buffer, *block, *self.states[chain])
                write_file(path, hashlib.sha256(buffer.getvalue()).digest() + buffer.getvalue())
        self.blocks[chain].append(block)


def _read(path: Path) -> tuple[State, Block] | None:
    stored = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(stored[32:]).digest() != stored[:32]:
        return None
    arrays = list(np.load(io.BytesIO(stored[32:])).values())
    return arrays[len(Block._fields) :], Block._make(arrays[: len(Block._fields)])

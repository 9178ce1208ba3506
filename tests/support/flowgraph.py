"""A GNU Radio program for the system's Python: ZMQ or file sources, offset, delays, ZMQ sinks."""

import argparse
import functools
import math

import pmt
from gnuradio import blocks, gr, zeromq
from gnuradio.filter import fft_filter_ccc

VECTOR_KINDS = ("u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64")
VALUES = [
    *map(pmt.to_pmt, (True, False, None, "symbol", 3, 0.25, 1j, {"one": 1, "two": {"x": 3.0}})),
    pmt.from_long(2**40),
    pmt.from_uint64(5),
    pmt.make_vector(2, pmt.from_long(1)),
    pmt.make_tuple(pmt.PMT_T, pmt.PMT_F),
    *(getattr(pmt, f"make_{kind}vector")(3, 1) for kind in VECTOR_KINDS),
]
EVERY_KIND_OF_VALUE = functools.reduce(pmt.cons, VALUES)

parser = argparse.ArgumentParser()
for name in ("--sources", "--sinks", "--delays"):
    parser.add_argument(name, type=lambda text: text.split(","))
parser.add_argument("--rate", type=float)
parser.add_argument("--sink", choices=["pub", "push"])
parser.add_argument("--tags", type=int)
parser.add_argument("--vector", type=int, default=1)
parser.add_argument("--spoil", choices=["floats", "shorts", "repeat"])
given = parser.parse_args()

size, top = gr.sizeof_gr_complex, gr.top_block()
item_size = size // 2 if given.spoil in ("floats", "shorts") else size
chains = []
for source, sink, delay in zip(given.sources, given.sinks, given.delays, strict=True):
    if "://" in source:
        chain = [zeromq.sub_source(size, 1, source, 100, True, 0)]
    else:
        chain = [blocks.file_source(size, source, True), blocks.throttle(size, given.rate)]
    # Zeros, added only for the tags that they carry.
    strobe = blocks.tags_strobe(size, EVERY_KIND_OF_VALUE, 10_000, pmt.intern("key"))
    adder = blocks.add_cc()
    top.connect(strobe, (adder, 1))
    # As between the channels of an SDR, each chain has a phase of its own.
    chain += [adder, blocks.multiply_const_cc(1j ** len(chains))]
    chain += [blocks.rotator_cc(-2 * math.pi * 0.021), blocks.delay(size, int(delay) // 3)]
    # The Delay block only puts zeros in front. A filter really holds samples back.
    chain.append(fft_filter_ccc(1, [0] * int(delay) + [1]))
    if given.spoil == "floats":
        chain.append(blocks.complex_to_real())
    elif given.spoil == "shorts":
        chain.append(blocks.complex_to_interleaved_short(True, 2048))
    elif given.spoil == "repeat":
        chain.append(blocks.repeat(size, 2))
    vector = given.vector
    chain.append(blocks.stream_to_vector(item_size, vector))
    if given.sink == "pub":
        chain.append(zeromq.pub_sink(item_size, vector, sink, 100, bool(given.tags), -1, "a key"))
    else:
        chain.append(zeromq.push_sink(item_size, vector, sink, 100, bool(given.tags)))
    top.connect(*chain)
    chains.append((chain, strobe))  # GNU Radio does not keep its blocks alive.
top.run()

"""The one model of the readings, and its fits.

    reading[slot, MS chain, BS chain, tone] = turn · r·G_MS · H(tone) · G_BS·f + offset + noise

r and f are the slot's weights. Each of the rest is a *block*: fixed, free or under a prior:

    H       paths, each with directions, a gain and a delay     `fit`, `pursuit`
    G       a complex gain for each element and chain           `blocks`, `contributions`
    turn    the phase that the readback loses                   `capture`
    offset  what bypasses the arrays                            `blocks`
    noise   a floor, and what element errors scatter            `noise`

A search frees the paths, the tracker puts its prediction on them as a prior, and a calibration
fixes them and frees G. A diagnosis frees one more block, and asks `chance` whether that paid.
"""

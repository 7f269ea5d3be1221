"""Compiled arithmetic that knows nothing of food webs. Only this package touches numba's internals.

Start with `compiling.kernel`, which every compiled function wears, and `vectors`, with which the hot loops
are written. `eigenvalues.spectrum_of` gives a spectrum and its verdict: `block_spectra` takes each of the
`blocks` through `balancing`, `qr` and `verdicts`. Those are written in `lanewise` arithmetic on `squares`, so
that they serve one block or eight. `neutral_modes.split_modes` sets a spectrum's zeros aside, by way of
`rank`. `stacks` holds many matrices for one call, and `philox` draws their random numbers. `kernel_cache`
keeps compiled code. `arrays` needs no numba.
"""

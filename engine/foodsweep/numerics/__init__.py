"""Compiled arithmetic that knows nothing of food webs. Only this package touches numba's internals.

Start with `compiling.kernel`, which every compiled function wears, and `vectors`, with which the hot loops
are written. `eigenvalues.spectrum_of` gives a spectrum and its verdict, by way of `blocks` and `qr`, and
`neutral_modes.split_modes` sets its zeros aside. `stacks` holds many matrices for one call. `kernel_cache`
keeps compiled code. `arrays` needs no numba.
"""
